// A Machine's life and its process, and what they send to others.

#include "tests/peers/replicator/simulation/machine.hpp"

namespace simulation {

Machine::Machine(World& world, size_t number, bool is_spare)
    : world_(world),
      number_(number),
      is_spare_(is_spare),
      clock_rate_(static_cast<int64_t>(world.draws.between(95, 105))),
      clock_offset_(1s + world.time_up_to(1000s)) {}

Time Machine::clock() const { return clock_offset_ + world_.now() * clock_rate_ / 100; }

xseg::Seconds Machine::wall_time() const {
  return static_cast<xseg::Seconds>(1000 + (world_.now() + clock_offset_ % 1s) / 1s);
}

void Machine::start() {
  memory_ = {.token = world_.draws.between(1, SIZE_MAX - 1)};
  notes_.assign(world_.notes, {});
  kept_.reset();
  lanes_ = {};
  start_process();
}

void Machine::kill() {
  end_process();
  memory_ = {};
}

void Machine::start_process() {
  replicator::Settings settings = world_.settings;
  settings.contact = {.address = address(), .instance = instance};
  settings.is_spare = is_spare_;
  if (world_.bug == Bug::kLostNotes) notes_.assign(world_.notes, {});
  node_.emplace(static_cast<Host&>(*this), memory_, notes_, std::move(settings), clock(), kept_);
  world_.after({}, for_this_process([] {}));
}

void Machine::end_process() {
  ++process_;
  node_.reset();
  inbox_.clear();
  relays_.clear();
  stopped_until_ = alarm_ = {};
  calls_to_live_ = 0;
  is_ending_ = false;
  while (!requests_.empty()) answer(requests_.begin()->second, Verdict::kOutcomeUnknown);
}

void Machine::kill_process(Time time_to_restart) {
  end_process();
  world_.at(std::max(world_.now() + time_to_restart, std::ranges::max(lanes_)),
            [this, process = process_] {
              if (process == process_) start_process();
            });
}

void Machine::kill_process_after(size_t calls) { calls_to_live_ = calls; }

void Machine::count_call() {
  if (node_ && calls_to_live_ != 0 && --calls_to_live_ == 0) throw Killed();
}

// When it goes on, its timers may come before its mail.
void Machine::stop_process(Time span) {
  stopped_until_ = std::max(stopped_until_, world_.now() + span);
  world_.at(stopped_until_, [this, process = process_] {
    if (process != process_) return;
    std::deque<World::Event> mail;
    if (world_.draws.one_in(2)) std::swap(mail, inbox_);
    run_round();
    if (!mail.empty() && process == process_) std::swap(mail, inbox_);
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

World::Event Machine::for_this_process(World::Event event) {
  return [this, process = process_, event = std::move(event)] {
    if (process == process_) post(event);
  };
}

void Machine::run_round() {
  if (!node_ || world_.now() < stopped_until_) return;
  Time wake_at{};
  try {
    node_->set_time(clock(), wall_time());
    for (; !inbox_.empty(); inbox_.pop_front()) inbox_.front()();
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

void Machine::request(const Order& order, ring::Version version, Reply reply) {
  if (!node_) return reply({Verdict::kUnavailable});
  Request& request = requests_[++last_id_];
  request.id = last_id_;
  request.order = order;
  request.reply = std::move(reply);
  if (order.action != Action::kFlush) request.key = request.name = name_of(order.key);
  request.hash = hash_of(order.key);
  request.may_write = order.action != Action::kGet;
  request.version = version;
  request.flush_at = order.flush_at;
  post([this, &request] { node_->on_job(request); });
}

void Machine::answer(replicator::Job& job, Verdict verdict) {
  auto& request = static_cast<Request&>(job);
  const Reply reply = std::move(request.reply);
  const bool has_result = verdict == Verdict::kServed && request.order.action != Action::kFlush;
  const Outcome outcome = has_result ? request.outcome : Outcome{verdict, kAbsent, world_.now()};
  requests_.erase(requests_.find(request.id));
  reply(outcome);
  count_call();
}

void Machine::relay(replicator::Job& job, const ring::Contact& to) {
  const ring::Version version = job.relayed_in;
  auto& request = static_cast<Request&>(job);
  Machine& far = world_.machine_at(to.address);
  const uint64_t id = ++last_id_;
  relays_[id] = {&request, far.number_};
  world_.cross(number_, far.number_,
               [this, &far, id, version, order = request.order](bool is_open) {
                 if (!is_open) return end_relay(id, {Verdict::kUnavailable});
                 far.request(order, version, [this, &far, id](Outcome outcome) {
                   world_.cross(far.number_, number_, [this, id, outcome](bool is_still_open) {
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
  if (outcome.verdict != Verdict::kServed && !request.may_write) outcome = {Verdict::kUnavailable};
  request.outcome = outcome;
  post([this, &request] {
    node_->on_relayed(request, request.outcome.verdict == Verdict::kUnavailable);
  });
}

void Machine::hang_up(const ring::Contact& node) {
  for (const auto& [id, relay] : relays_) {
    if (std::to_string(relay.to) != node.address) continue;
    world_.after(100us, [this, lost = id] { end_relay(lost, {}); });
  }
}

void Machine::send(const std::string& address, const replicator::Message& message) {
  Machine& far = world_.machine_at(address);
  replicator::Message sent = message;
  if (world_.bug == Bug::kSkippedLeaseWait && sent.kind == replicator::Message::Kind::kGrant) {
    sent.asked_at += 2 * world_.settings.rules.lease;
  }
  ++world_.messages;
  for (int copies = world_.has_mishap(50) ? 2 : 1; copies > 0; --copies) {
    world_.after(world_.has_mishap(50) ? world_.time_up_to(3s) : world_.latency(),
                 [this, &far, sent] {
                   if (!world_.reaches(number_, far.number_) || world_.has_mishap(50)) return;
                   far.post([&far, sent] { far.node_->on_message(sent); });
                 });
  }
  count_call();
}

// A call that has timed out may still arrive.
void Machine::ask_store(std::function<World::Event()> work) {
  const auto is_over = std::make_shared<bool>(false);
  const auto tell = [this, is_over, process = process_](const World::Event& event) {
    if (process == process_ && !std::exchange(*is_over, true)) post(event);
  };
  const auto delay = [this] {
    return world_.has_mishap(20) ? world_.time_up_to(2s)
                                 : world_.latency() + world_.time_up_to(4ms);
  };
  ++world_.messages;
  world_.after(delay(), [this, tell, delay, work = std::move(work)] {
    if (!world_.reaches(number_, World::kStore)) return;
    world_.after(delay(), [this, tell, event = work()] {
      if (world_.reaches(World::kStore, number_)) tell(event);
    });
  });
  world_.after(500ms, [this, tell] { tell([this] { node_->on_store_failed(); }); });
  count_call();
}

void Machine::keep(const ListPointer& list) {
  kept_ = list;
  count_call();
}

void Machine::provision(replicator::Errand errand, const std::string& name) {
  const bool has_succeeded = world_.provision(errand, name);
  world_.after(100ms,
               for_this_process([this, has_succeeded] { node_->on_provisioned(has_succeeded); }));
  count_call();
}

void Machine::load() {
  ask_store([this] { return [this, list = world_.stored()] { node_->on_loaded(list); }; });
}

void Machine::swap(ListPointer list) {
  world_.on_swap(*list);
  ask_store([this, list = std::move(list)]() -> World::Event {
    if (world_.space == Space::kFull) return [this] { node_->on_swap_refused(); };
    if (world_.space == Space::kAlmostFull) {
      world_.space = Space::kFull;
      world_.compare_and_swap(list);
      return [this] { node_->on_store_failed(); };
    }
    return [this, is_stored = world_.compare_and_swap(list)] { node_->on_swapped(is_stored); };
  });
}

}  // namespace simulation
