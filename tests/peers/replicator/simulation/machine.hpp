#pragma once

#include <deque>

#include "peers/replicator/logic/node.hpp"
#include "tests/peers/replicator/simulation/history.hpp"
#include "tests/peers/replicator/simulation/keys.hpp"
#include "tests/peers/replicator/simulation/world.hpp"

namespace simulation {

struct Order {
  Action action = Action::kGet;
  size_t key = 0;
  Value value = kAbsent;
  xseg::Seconds flush_at = xseg::kNever;
};

// A host with a cache, a clock that drifts, and a process that runs a Node.
class Machine final : private replicator::Host {
 public:
  using Reply = std::function<void(Outcome)>;

  Machine(World& world, size_t number, bool is_spare);

  size_t number() const { return number_; }
  std::string address() const { return std::to_string(number_); }
  ring::Contact contact() const { return {memory_.token, address(), ""}; }
  bool is_spare() const { return is_spare_; }
  bool is_up() const { return memory_.token != 0; }
  bool is_leaving() const { return memory_.is_leaving; }
  size_t requests() const { return requests_.size(); }
  // Of its list; zero while no process runs.
  ring::Version version() const { return node_ ? node_->view().version : 0; }
  xseg::Seconds wall_time() const;

  // A new life, with what the cache has. It ends by itself soon after it has left.
  void start();
  void kill();
  void kill_process(Time time_to_restart);
  // The same in the middle of a round, just after that many more of its calls on the host.
  void kill_process_after(size_t calls);
  void stop_process(Time span);
  void stop_cache(Time span);
  void leave();

  // From a client, or with a version from another node. The reply comes exactly once.
  void request(const Order& order, ring::Version version, Reply reply);

  std::array<Value, kKeys> cache{};
  size_t capacity = 10 * kKeys;  // Only what it tells others.
  std::string instance;          // For its next life.
  size_t reads = 0;              // That its cache has run.

 private:
  struct Request : replicator::Job {
    uint64_t id = 0;
    Order order;
    std::string name;
    Outcome outcome;
    Reply reply;
  };
  struct Relay {
    Request* request;
    size_t to;
  };
  struct Parcel {
    replicator::Label label;
    std::vector<std::pair<size_t, Value>> states{};
    uint64_t progress = 0;
  };
  struct Killed {};
  using Progress = std::optional<uint64_t>;

  static constexpr size_t kLaneWithoutKey = 2;

  void pass(replicator::Job& job) override;
  void run(replicator::Job& job) override;
  void relay(replicator::Job& job, const ring::Contact& to) override;
  void answer(replicator::Job& job, Verdict verdict) override;
  void probe() override;
  void count(ring::Range range) override;
  void erase(ring::Range range, uint64_t cursor) override;
  void flush() override;
  void leap() override;
  void send(const std::string& address, const replicator::Message& message) override;
  void ship(const std::string& address, const replicator::Label& label,
            std::span<const std::string_view> keys) override;
  void hang_up(const ring::Contact& node) override;
  void load() override;
  void swap(ListPointer list) override;
  void keep(const ListPointer& list) override;
  void provision(replicator::Errand errand, const std::string& name) override;

  // The process.
  Time clock() const;
  void start_process();
  void end_process();
  void post(World::Event event);
  // Posts the event, when it is called, unless the present process has ended by then.
  World::Event for_this_process(World::Event event);
  void run_round();
  // It may throw Killed.
  void count_call();
  void end_relay(uint64_t id, Outcome outcome);

  // The cache. The work gives the event that tells the process.
  void in_cache(size_t lane, std::function<World::Event()> work);
  Outcome apply(const Order& order);
  Progress erase_step(ring::Range range, uint64_t cursor);
  void pack(Parcel& parcel, const std::vector<size_t>& keys);
  void receive(const Parcel& parcel, const std::function<void(Progress)>& reply);
  void ask_store(std::function<World::Event()> work);

  World& world_;
  size_t number_;
  bool is_spare_;
  int64_t clock_rate_;  // In percent.
  Time clock_offset_;

  replicator::Memory memory_;
  std::vector<replicator::Note> notes_;
  ListPointer kept_;
  std::array<Time, 3> lanes_{};  // When each is free.

  uint64_t process_ = 0;  // Counts their ends.
  std::optional<replicator::Node> node_;
  std::deque<World::Event> inbox_;
  Time stopped_until_{};
  Time alarm_{};
  size_t calls_to_live_ = 0;  // Zero is without end.
  bool is_ending_ = false;
  uint64_t last_id_ = 0;
  std::map<uint64_t, Request> requests_;
  std::map<uint64_t, Relay> relays_;
};

}  // namespace simulation
