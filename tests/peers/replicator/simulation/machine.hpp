#pragma once

#include <deque>

#include "peers/replicator/logic/node.hpp"
#include "tests/peers/replicator/simulation/history.hpp"
#include "tests/peers/replicator/simulation/keys.hpp"
#include "tests/peers/replicator/simulation/world.hpp"

namespace simulation {

struct Command {
  Action action = Action::kGet;
  size_t key = 0;
  Value value = kAbsent;
  xseg::Seconds flush_at = xseg::kNever;
  bool may_miss = false;
};

// A simulated host, with a cache, a clock that drifts, and a process that runs a Node.
class Machine final : private replicator::Host {
 public:
  using Reply = std::function<void(Outcome)>;

  Machine(World& world, size_t number, bool is_spare);

  size_t number() const { return number_; }
  std::string address() const { return std::to_string(number_) + std::string(moves_, '.'); }
  std::string zone() const {
    return world_.zones == 0 ? "" : std::to_string(number_ % world_.zones);
  }
  ring::Contact contact() const;
  bool is_spare() const { return is_spare_ || state_.is_scaling_in; }
  bool is_up() const { return state_.token != 0; }
  bool is_leaving() const { return state_.is_leaving; }
  size_t requests() const { return requests_.size(); }
  // The version of the node's list. Zero while no process runs.
  ring::Version version() const { return node_ ? node_->view().version : 0; }
  xseg::Seconds wall_time() const;

  // Starts a new node on whatever the cache holds. The machine stops soon after its node has left.
  void start();
  // Gives a machine that is down another address. It keeps its name.
  void change_address() { ++moves_; }
  void kill();
  void kill_process(Time time_to_restart);
  // Kills the process in the middle of a round, after that many more calls on its Host.
  void kill_process_after(size_t calls);
  void stop_process(Time span);
  void stop_cache(Time span);
  void leave();

  // Takes a command from a client, or from another node if `version` is not zero. `reply` is called
  // exactly once.
  void request(const Command& command, ring::Version version, Reply reply);
  // Reads the cache as a client on this host does. Nothing if the node does not allow that.
  std::optional<Value> read_directly(size_t key);

  std::array<Value, kKeys> cache{};
  size_t capacity = 10 * kKeys;  // Only reported. Nothing is evicted because of it.
  size_t pending_prefixes = 0;   // Only reported, too.
  std::string node_name;         // For the next `start`.
  std::string instance;          // The instance name for the next `start`.
  size_t reads = 0;              // The reads that its cache has executed.

 private:
  struct Request : replicator::ClientOp {
    uint64_t id = 0;
    Command command;
    std::string name;
    Outcome outcome;
    Reply reply;
  };
  struct Relay {
    Request* request;
    std::string to;
  };
  struct Batch {
    replicator::BatchHeader header;
    ring::RangeSet ranges;
    std::vector<std::pair<size_t, Value>> states{};
    uint64_t progress = 0;
  };
  struct Killed {};
  using Progress = std::optional<uint64_t>;

  static constexpr size_t kLaneWithoutKey = 2;

  void pass_through(replicator::ClientOp& op) override;
  void execute(replicator::ClientOp& op) override;
  void relay(replicator::ClientOp& op, const ring::Contact& to) override;
  void answer(replicator::ClientOp& op, OpStatus status) override;
  void allow_direct_reads(const ring::RangeSet& keys, Time until) override;
  void probe_cache() override;
  void count_items(const ring::RangeSet& ranges) override;
  void drop_range(const ring::RangeSet& ranges, uint64_t cursor) override;
  void flush_cache() override;
  void flush_prefix(std::string_view prefix) override;
  void advance_cas() override;
  void send(const std::string& address, const replicator::Message& message) override;
  void send_batch(const std::string& address, const replicator::BatchHeader& header,
                  std::span<const std::string_view> keys, const ring::RangeSet& ranges) override;
  void send_writes(const std::string& address, const replicator::BatchHeader& header,
                   std::span<const replicator::ClientOp* const> writes) override;
  void disconnect(const ring::Contact& node) override;
  void load_list() override;
  void store_list(ListPointer list) override;
  void save_list(const ListPointer& list) override;
  void provision(replicator::ProvisionAction action, const std::string& name) override;

  // The process.
  Time clock() const;
  void forget_dirty_keys();
  void start_process();
  void end_process();
  void post(World::Event event);
  // Wraps an event so that it is dropped if the current process has ended by the time it runs.
  World::Event for_this_process(World::Event event);
  // Posts an event of a client's op. It may come between rounds, as from a further thread.
  void post_for_client(World::Event event);
  void run_round();
  // Counts a call on the Host, and throws Killed if the process is to die now.
  void count_call();
  bool reaches(const std::string& address) const;
  void end_relay(uint64_t id, Outcome outcome);

  // The cache. `work` runs there, and returns the event that reports its result to the process.
  void in_cache(size_t lane, std::function<World::Event()> work);
  Outcome apply(const Command& command);
  Progress drop_step(const ring::RangeSet& ranges, uint64_t cursor);
  void pack(Batch& batch, const std::vector<size_t>& keys);
  void transmit(const std::string& address, const Batch& batch, uint64_t process);
  void receive(const Batch& batch, const std::function<void(Progress)>& reply);
  void ask_store(std::function<World::Event()> work);

  World& world_;
  size_t number_;
  size_t moves_ = 0;
  bool is_spare_;
  int64_t clock_rate_;  // In percent.
  Time clock_offset_;

  replicator::NodeState state_;
  std::vector<replicator::DirtyKey> written_keys_;
  std::vector<replicator::DirtyKey> received_keys_;
  std::vector<replicator::LastBatches> last_batches_;
  std::vector<std::atomic<uint32_t>> unconfirmed_writes_;
  std::vector<std::atomic<uint32_t>> request_counts_;
  replicator::PrefixState::Halves prefixes_{};
  ring::RangeSet direct_keys_;
  Time direct_until_{};
  ListPointer saved_list_;
  std::array<Time, 3> lanes_{};  // When each of the cache's lanes is next free.

  uint64_t process_ = 0;  // Identifies the process. It rises whenever one ends.
  std::optional<replicator::Node> node_;
  std::deque<World::Event> inbox_;
  Time stopped_until_{};
  Time alarm_{};
  size_t calls_until_kill_ = 0;  // Zero means never.
  bool is_ending_ = false;
  uint64_t last_id_ = 0;
  std::map<uint64_t, Request> requests_;
  std::map<uint64_t, Relay> relays_;
};

}  // namespace simulation
