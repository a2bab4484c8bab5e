#pragma once

#include <functional>
#include <map>
#include <memory>
#include <set>

#include "peers/replicator/logic/context.hpp"
#include "tests/draws.hpp"

namespace simulation {

using namespace std::chrono_literals;
using replicator::Time;
using ListPointer = std::shared_ptr<const ring::List>;

class Machine;

// A bug that a test plants, to show that the checks would catch it.
enum class Bug : uint8_t {
  kNone,
  kSkippedLeaseWait,  // A node does not wait until the lease of a failed holder has run out.
  kLongBackupLease,   // A backup is read for a while after its lease has run out.
  kNoFence,           // A node that is cut off from the store acts as if it had read it.
  kLostDirtyKeys,     // A restarted process forgets which keys were unconfirmed.
  kSkippedDrop,       // A range is not dropped before it is filled, or after it was lost.
};

// How the store answers a write.
enum class Space : uint8_t {
  kEnough,
  kAlmostFull,  // It applies the next write, reports a failure all the same, and is then full.
  kFull,        // It refuses every write. Reads work.
};

// Simulates time, the network and the list store, for machines that each run a real
// replicator::Node. The seed determines everything that happens.
class World {
 public:
  using Event = std::function<void()>;
  // In place of a machine's number.
  static constexpr size_t kStore = SIZE_MAX;

  explicit World(uint64_t seed);
  ~World();

  Time now() const { return now_; }
  Time time_up_to(Time most) {
    return Time(static_cast<int64_t>(draws.below(static_cast<size_t>(most.count()) + 1)));
  }
  // Of one message, or one step in a cache.
  Time latency() { return 20us + time_up_to(draws.one_in(50) ? 10 * max_latency : max_latency); }
  // True once in `one_in` calls, at random, while the world is unreliable.
  bool injects_fault(size_t one_in) { return is_unreliable && draws.one_in(one_in); }

  // Events of one time keep their order.
  void at(Time time, Event event) { events_.emplace(time, std::move(event)); }
  void after(Time delay, Event event) { at(now_ + delay, std::move(event)); }
  void run_for(Time span);
  // Runs until `is_true`, which is checked every millisecond. False if `span` passes first.
  bool run_until(const std::function<bool()>& is_true, Time span);

  // Adds a machine, and does not start it.
  Machine& add_machine(bool is_spare = false);
  const std::vector<std::unique_ptr<Machine>>& machines() const { return machines_; }
  // The machine that has or had this address.
  Machine& machine_at(const std::string& address) const;

  // Cuts the network in one direction.
  void cut(size_t from, size_t to) { cuts_.emplace(from, to); }
  void cut_both_ways(size_t one, size_t other);
  void heal_partitions() { cuts_.clear(); }
  bool reaches(size_t from, size_t to) const { return !cuts_.contains({from, to}); }
  // Delivers an event in order with the others on that path. Its argument says whether it got
  // through.
  void transmit(size_t from, size_t to, std::function<void(bool)> event);

  const ListPointer& stored() const { return stored_; }
  bool compare_and_swap(const ListPointer& list);
  // Changes the stored list directly, as `skerry ring` does.
  void change_list(const std::function<void(ring::List&)>& change);

  Draws draws;
  // For machines that start from now on.
  replicator::NodeSettings settings{.elasticity = {.busy_rate = 200'000,
                                                   .split_after = std::chrono::seconds(30),
                                                   .leave_after = std::chrono::minutes(10),
                                                   .provision_timeout = std::chrono::minutes(5)}};
  size_t dirty_keys = 8;
  size_t buckets = 4;
  size_t most_members = 64;
  size_t zones = 0;  // Machines are put in them in turn.
  Time max_latency = 200us;
  bool is_unreliable = false;  // Messages are lost and late, and steps in a cache fail.
  Bug bug = Bug::kNone;
  Space space = Space::kEnough;
  size_t messages = 0;  // Between nodes, and to the store.
  std::function<void(const ring::List&)> on_store_write = [](const ring::List&) {
  };  // When it is sent.
  std::function<bool(replicator::ProvisionAction, const std::string& instance)> provision;
  std::function<void()> on_stored = [] {};
  std::function<void()> on_fill = [] {};  // At each batch of a fill.

 private:
  Time now_{};
  std::multimap<Time, Event> events_;
  std::vector<std::unique_ptr<Machine>> machines_;
  std::set<std::pair<size_t, size_t>> cuts_;
  std::map<std::pair<size_t, size_t>, Time> last_arrivals_;
  ListPointer stored_;
};

}  // namespace simulation
