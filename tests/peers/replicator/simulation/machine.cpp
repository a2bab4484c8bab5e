// A Machine's process, and its traffic with other machines and the list store.

#include "tests/peers/replicator/simulation/machine.hpp"

#include <utility>

namespace simulation {

Machine::Machine(World& world, size_t number, bool is_spare)
    : node_name("node-" + std::to_string(number)),
      world_(world),
      number_(number),
      is_spare_(is_spare),
      clock_rate_(static_cast<int64_t>(world.draws.between(95, 105))),
      clock_offset_(1s + world.time_up_to(1000s)) {}

Time Machine::clock() const { return clock_offset_ + world_.now() * clock_rate_ / 100; }

xseg::Seconds Machine::wall_time() const {
  return static_cast<xseg::Seconds>(1000 + (world_.now() + clock_offset_ % 1s) / 1s);
}

ring::Contact Machine::contact() const {
  return {.token = state_.token,
          .address = address(),
          .instance = instance,
          .name = node_name,
          .zone = zone(),
          .host = number_ + 1};
}

void Machine::forget_dirty_keys() {
  written_keys_.assign(world_.dirty_keys, {});
  received_keys_.assign(world_.dirty_keys, {});
}

void Machine::start() {
  state_ = {.token = world_.draws.between(1, SIZE_MAX - 1)};
  forget_dirty_keys();
  last_batches_.assign(world_.most_members, {});
  saved_list_.reset();
  lanes_ = {};
  start_process();
}

void Machine::kill() {
  end_process();
  state_ = {};
  direct_until_ = {};
}

void Machine::start_process() {
  replicator::NodeSettings settings = world_.settings;
  settings.contact = contact();
  settings.is_spare = is_spare_;
  if (world_.bug == Bug::kLostDirtyKeys) forget_dirty_keys();
  direct_until_ = {};
  unconfirmed_writes_ = std::vector<std::atomic<uint32_t>>(world_.buckets);
  request_counts_ = std::vector<std::atomic<uint32_t>>(world_.buckets);
  node_.emplace(static_cast<Host&>(*this),
                replicator::NodeMemory{state_, written_keys_, received_keys_, last_batches_,
                                       unconfirmed_writes_, request_counts_, prefixes_},
                std::move(settings), clock(), saved_list_);
  world_.after({}, for_this_process([] {}));
}

void Machine::end_process() {
  ++process_;
  node_.reset();
  inbox_.clear();
  relays_.clear();
  stopped_until_ = alarm_ = {};
  calls_until_kill_ = 0;
  is_ending_ = false;
  while (!requests_.empty()) answer(requests_.begin()->second, OpStatus::kOutcomeUnknown);
}

void Machine::kill_process(Time time_to_restart) {
  end_process();
  world_.at(std::max(world_.now() + time_to_restart, std::ranges::max(lanes_)),
            [this, process = process_] {
              if (process == process_) start_process();
            });
}

void Machine::kill_process_after(size_t calls) { calls_until_kill_ = calls; }

void Machine::count_call() {
  if (node_ && calls_until_kill_ != 0 && --calls_until_kill_ == 0) throw Killed();
}

// When the process resumes, it may run a round before it sees the events that have queued up.
void Machine::stop_process(Time span) {
  stopped_until_ = std::max(stopped_until_, world_.now() + span);
  world_.at(stopped_until_, [this, process = process_] {
    if (process != process_) return;
    std::deque<World::Event> events;
    if (world_.draws.one_in(2)) std::swap(events, inbox_);
    run_round();
    if (!events.empty() && process == process_) std::swap(events, inbox_);
    run_round();
  });
}

void Machine::stop_cache(Time span) {
  for (Time& free : lanes_) free = std::max(free, world_.now() + span);
}

void Machine::leave() {
  post([this] { node_->leave(); });
}

void Machine::post(World::Event event) {
  if (!node_) return;
  inbox_.push_back(std::move(event));
  run_round();
}

void Machine::post_for_client(World::Event event) {
  if (!node_ || !inbox_.empty() || world_.now() < stopped_until_ || world_.draws.one_in(2))
    return post(std::move(event));
  try {
    node_->advance_time(clock(), wall_time());
    event();
  } catch (const Killed&) {
    return kill_process(5ms);
  }
  if (node_->needs_round()) world_.after(world_.time_up_to(100us), for_this_process([] {}));
}

World::Event Machine::for_this_process(World::Event event) {
  return [this, process = process_, event = std::move(event)] {
    if (process == process_) post(event);
  };
}

void Machine::run_round() {
  if (!node_ || world_.now() < stopped_until_) return;
  Time wake_at{};
  try {
    node_->begin_round(clock(), wall_time());
    for (; !inbox_.empty(); inbox_.pop_front()) inbox_.front()();
    if (world_.bug == Bug::kSkippedLeaseWait) state_.fenced_until = {};
    wake_at = world_.now() + (node_->end_round() - clock()) * 100 / clock_rate_ + 1us;
  } catch (const Killed&) {
    return kill_process(5ms);
  }
  if (alarm_ <= world_.now() || wake_at < alarm_) {
    alarm_ = wake_at;
    world_.at(wake_at, [this, wake_at] {
      if (alarm_ == wake_at) run_round();
    });
  }
  if (node_->has_left() && !std::exchange(is_ending_, true)) {
    world_.after(300ms, [this, process = process_] {
      if (process == process_) kill();
    });
  }
}

void Machine::request(const Command& command, ring::Version version, Reply reply) {
  if (!node_) return reply({OpStatus::kUnavailable});
  Request& request = requests_[++last_id_];
  request.id = last_id_;
  request.command = command;
  request.reply = std::move(reply);
  if (command.action == Action::kFlushPrefix) {
    request.prefix = request.name = prefix_of(command.key);
  } else if (command.action != Action::kFlush) {
    request.key = request.name = name_of(command.key);
  }
  request.hash = hash_of(command.key);
  request.may_write = command.action != Action::kGet;
  request.may_miss = command.may_miss;
  request.version = version;
  request.flush_at = command.flush_at;
  const auto submit = [this, &request] { node_->on_client_op(request); };
  request.key.empty() ? post(submit) : post_for_client(submit);
}

void Machine::allow_direct_reads(const ring::RangeSet& keys, Time until) {
  if (world_.bug == Bug::kLongBackupLease && keys.empty() && until != Time()) return;
  direct_keys_ = keys;
  direct_until_ = until;
}

std::optional<Value> Machine::read_directly(size_t key) {
  const ring::Hash hash = hash_of(key);
  Time until = direct_until_;
  if (world_.bug == Bug::kLongBackupLease && node_ && !node_->view().mastered.contains(hash))
    until += 2 * world_.settings.rules.lease;
  if (clock() >= until || !direct_keys_.contains(hash) ||
      unconfirmed_writes_[hash % unconfirmed_writes_.size()] != 0) {
    return std::nullopt;
  }
  return cache[key];
}

bool Machine::reaches(const std::string& address) const {
  const Machine& remote = world_.machine_at(address);
  return remote.address() == address && world_.reaches(number_, remote.number_);
}

void Machine::answer(replicator::ClientOp& op, OpStatus status) {
  auto& request = static_cast<Request&>(op);
  const Reply reply = std::move(request.reply);
  const bool has_result =
      status == OpStatus::kServed && (!request.key.empty() || request.relayed_in != 0);
  const Outcome outcome = has_result ? request.outcome : Outcome{status, kAbsent, world_.now()};
  requests_.erase(requests_.find(request.id));
  reply(outcome);
  count_call();
}

void Machine::relay(replicator::ClientOp& op, const ring::Contact& to) {
  const ring::Version version = op.relayed_in;
  auto& request = static_cast<Request&>(op);
  Machine& remote = world_.machine_at(to.address);
  const uint64_t id = ++last_id_;
  relays_[id] = {&request, to.address};
  world_.transmit(number_, remote.number_,
                  [this, &remote, id, version, to, command = request.command](bool is_open) {
                    if (!is_open || !reaches(to.address))
                      return end_relay(id, {OpStatus::kUnavailable});
                    remote.request(command, version, [this, &remote, id](Outcome outcome) {
                      world_.transmit(remote.number_, number_,
                                      [this, id, outcome](bool is_still_open) {
                                        end_relay(id, is_still_open ? outcome : Outcome{});
                                      });
                    });
                  });
  world_.after(4s, [this, id] { end_relay(id, {}); });
}

void Machine::end_relay(uint64_t id, Outcome outcome) {
  const auto relay = relays_.extract(id);
  if (!relay) return;
  Request& request = *relay.mapped().request;
  if (outcome.status != OpStatus::kServed && !request.may_write) outcome = {OpStatus::kUnavailable};
  request.outcome = outcome;
  post_for_client([this, &request] {
    node_->on_relayed(request, request.outcome.status == OpStatus::kUnavailable);
  });
}

void Machine::disconnect(const ring::Contact& node) {
  for (const auto& [id, relay] : relays_) {
    if (relay.to != node.address) continue;
    world_.after(100us, [this, lost = id] { end_relay(lost, {}); });
  }
}

void Machine::send(const std::string& address, const replicator::Message& message) {
  Machine& remote = world_.machine_at(address);
  ++world_.messages;
  for (int copies = world_.injects_fault(50) ? 2 : 1; copies > 0; --copies) {
    world_.after(world_.injects_fault(50) ? world_.time_up_to(3s) : world_.latency(),
                 [this, &remote, address, message] {
                   if (!reaches(address) || world_.injects_fault(50)) return;
                   remote.post([&remote, message] { remote.node_->on_message(message); });
                 });
  }
  count_call();
}

// A call that has timed out may still arrive.
void Machine::ask_store(std::function<World::Event()> work) {
  const auto is_over = std::make_shared<bool>(false);
  const auto complete = [this, is_over, process = process_](const World::Event& event) {
    if (process == process_ && !std::exchange(*is_over, true)) post(event);
  };
  const auto delay = [this] {
    return world_.injects_fault(20) ? world_.time_up_to(2s)
                                    : world_.latency() + world_.time_up_to(4ms);
  };
  ++world_.messages;
  world_.after(delay(), [this, complete, delay, work = std::move(work)] {
    if (!world_.reaches(number_, World::kStore)) return;
    world_.after(delay(), [this, complete, event = work()] {
      if (world_.reaches(World::kStore, number_)) complete(event);
    });
  });
  world_.after(500ms, [this, complete] { complete([this] { node_->on_store_failed(); }); });
  count_call();
}

void Machine::save_list(const ListPointer& list) {
  saved_list_ = list;
  count_call();
}

void Machine::provision(replicator::ProvisionAction action, const std::string& name) {
  const bool has_succeeded = world_.provision(action, name);
  world_.after(100ms,
               for_this_process([this, has_succeeded] { node_->on_provisioned(has_succeeded); }));
  count_call();
}

void Machine::load_list() {
  if (world_.bug == Bug::kNoFence && !world_.reaches(number_, World::kStore))
    return world_.after(100ms, for_this_process([this] { node_->on_loaded(saved_list_); }));
  ask_store([this] { return [this, list = world_.stored()] { node_->on_loaded(list); }; });
}

void Machine::store_list(ListPointer list) {
  world_.on_store_write(*list);
  ask_store([this, list = std::move(list)]() -> World::Event {
    if (world_.space == Space::kFull) return [this] { node_->on_store_refused(); };
    if (world_.space == Space::kAlmostFull) {
      world_.space = Space::kFull;
      world_.compare_and_swap(list);
      return [this] { node_->on_store_failed(); };
    }
    return [this, is_stored = world_.compare_and_swap(list)] { node_->on_stored(is_stored); };
  });
}

}  // namespace simulation
