// A Machine's cache, and the replication batches between caches.

#include <utility>

#include "tests/peers/replicator/simulation/machine.hpp"

namespace simulation {
namespace {

using replicator::BatchKind;

constexpr size_t kKeysInStep = 3;

// Returns the next cursor.
template <typename Visit>
uint64_t scan_step(const ring::RangeSet& ranges, uint64_t cursor, Visit visit) {
  for (size_t key = cursor; key < cursor + kKeysInStep; ++key) {
    if (ranges.contains(hash_of(key))) visit(key);
  }
  return (cursor + kKeysInStep) % kKeys;
}

}  // namespace

// The work is done even if the process has ended. Lanes overtake each other.
void Machine::in_cache(size_t lane, std::function<World::Event()> work) {
  lanes_[lane] = std::max(lanes_[lane], world_.now() + world_.latency());
  world_.at(lanes_[lane],
            [this, lane, token = state_.token, process = process_, work = std::move(work)] {
              if (token != state_.token) return;
              World::Event event = work();
              if (process != process_) return;
              lane == kLaneWithoutKey ? post(std::move(event)) : post_for_client(std::move(event));
            });
  count_call();
}

Outcome Machine::apply(const Command& command) {
  if (world_.injects_fault(400)) return {};
  Value& value = cache[command.key];
  const Value found = value;
  if (command.action == Action::kGet) {
    ++reads;
  } else if (command.action != Action::kAdd || found == kAbsent) {
    value = command.value;
  }
  return world_.injects_fault(400) ? Outcome{} : Outcome{OpStatus::kServed, found, world_.now()};
}

void Machine::pass_through(replicator::ClientOp& op) {
  auto& request = static_cast<Request&>(op);
  in_cache(request.command.key % 2, [this, &request, command = request.command] {
    return [this, &request, outcome = apply(command)] {
      request.outcome = outcome;
      answer(request, OpStatus::kServed);
      node_->on_passed_through();
    };
  });
}

void Machine::execute(replicator::ClientOp& op) {
  auto& request = static_cast<Request&>(op);
  in_cache(request.command.key % 2, [this, &request, command = request.command] {
    return [this, &request, outcome = apply(command)] {
      const bool is_refused = request.command.action == Action::kAdd && outcome.found != kAbsent;
      request.outcome = outcome;
      request.has_state = outcome.status == OpStatus::kServed && request.may_write && !is_refused &&
                          !world_.draws.one_in(8);
      node_->on_executed(request, request.may_write && !is_refused);
    };
  });
}

void Machine::probe_cache() {
  in_cache(kLaneWithoutKey, [this] {
    std::optional<replicator::MemoryUsage> usage{
        {kKeys - static_cast<size_t>(std::ranges::count(cache, kAbsent)), capacity,
         pending_prefixes}};
    if (world_.injects_fault(100)) usage.reset();
    return [this, usage] { node_->on_probed(usage); };
  });
}

void Machine::advance_cas() {
  in_cache(kLaneWithoutKey, [this] {
    return [this, done = world_.injects_fault(20) ? Progress() : 0] {
      node_->on_cache_task_done(done);
    };
  });
}

void Machine::count_items(const ring::RangeSet& ranges) {
  in_cache(kLaneWithoutKey, [this, ranges] {
    Progress items = 0;
    for (size_t key = 0; key < kKeys; ++key) {
      if (cache[key] != kAbsent && ranges.contains(hash_of(key))) ++*items;
    }
    if (world_.injects_fault(100)) items.reset();
    return [this, items] { node_->on_counted(items); };
  });
}

Machine::Progress Machine::drop_step(const ring::RangeSet& ranges, uint64_t cursor) {
  if (world_.injects_fault(20)) return std::nullopt;
  return scan_step(ranges, cursor, [this](size_t key) {
    if (world_.bug != Bug::kSkippedDrop) cache[key] = kAbsent;
  });
}

void Machine::drop_range(const ring::RangeSet& ranges, uint64_t cursor) {
  in_cache(kLaneWithoutKey, [this, ranges, cursor] {
    return [this, next = drop_step(ranges, cursor)] { node_->on_cache_task_done(next); };
  });
}

void Machine::flush_cache() {
  in_cache(kLaneWithoutKey, [this] {
    if (world_.injects_fault(10))
      return World::Event([this] { node_->on_cache_task_done(std::nullopt); });
    cache = {};
    return World::Event([this] { node_->on_cache_task_done(0); });
  });
}

void Machine::flush_prefix(std::string_view prefix) {
  in_cache(kLaneWithoutKey, [this, text = std::string(prefix)] {
    const Progress pending = world_.injects_fault(10) ? Progress() : pending_prefixes;
    for (size_t key = 0; key < kKeys && pending; ++key) {
      if (name_of(key).starts_with(text)) cache[key] = kAbsent;
    }
    return [this, pending] { node_->on_prefix_flushed(pending); };
  });
}

void Machine::pack(Batch& batch, const std::vector<size_t>& keys) {
  const auto add = [&](size_t key) { batch.states.emplace_back(key, cache[key]); };
  if (batch.header.kind == BatchKind::kScanPage) {
    batch.progress = scan_step(batch.ranges, batch.header.cursor, [&](size_t key) {
      if (cache[key] != kAbsent) add(key);
    });
  } else if (!keys.empty()) {
    batch.progress = world_.draws.one_in(4) ? world_.draws.between(1, keys.size()) : keys.size();
    std::ranges::for_each(std::span(keys).first(batch.progress), add);
  }
}

void Machine::send_batch(const std::string& address, const replicator::BatchHeader& header,
                         std::span<const std::string_view> keys, const ring::RangeSet& ranges) {
  std::vector<size_t> numbers;
  for (const std::string_view key : keys) numbers.push_back(key_named(key));
  if (header.stream == replicator::StreamKind::kFill) world_.on_fill();
  in_cache(kLaneWithoutKey, [this, address, header, ranges, numbers, process = process_] {
    Batch batch{header, ranges};
    pack(batch, numbers);
    transmit(address, batch, process);
    return [] {};
  });
}

void Machine::send_writes(const std::string& address, const replicator::BatchHeader& header,
                          std::span<const replicator::ClientOp* const> writes) {
  Batch batch{header, {}};
  batch.progress = world_.draws.one_in(4) ? world_.draws.between(1, writes.size()) : writes.size();
  for (const replicator::ClientOp* const write : writes.first(batch.progress)) {
    const Command& command = static_cast<const Request*>(write)->command;
    batch.states.emplace_back(command.key, command.value);
  }
  transmit(address, batch, process_);
  count_call();
}

// A batch that has timed out may still arrive, even after later ones.
void Machine::transmit(const std::string& address, const Batch& batch, uint64_t process) {
  Machine& remote = world_.machine_at(address);
  const auto is_over = std::make_shared<bool>(false);
  const auto complete = [this, is_over, process, number = batch.header.number](Progress progress) {
    if (process != process_ || std::exchange(*is_over, true)) return;
    post([this, number, progress] { node_->on_batch_done(number, progress); });
  };
  const auto reply = [this, &remote, complete](Progress progress) {
    world_.transmit(remote.number_, number_, [complete, progress](bool is_open) {
      complete(is_open ? progress : std::nullopt);
    });
  };
  ++world_.messages;
  world_.after(world_.injects_fault(100) ? world_.time_up_to(2s) : world_.latency(),
               [this, &remote, address, batch, reply] {
                 if (reaches(address)) remote.receive(batch, reply);
               });
  world_.after(500ms, [complete] { complete(std::nullopt); });
}

void Machine::receive(const Batch& batch, const std::function<void(Progress)>& reply) {
  if (!node_) return reply(std::nullopt);
  post([this, batch, reply] {
    std::vector<std::string> names;
    if (batch.header.stream == replicator::StreamKind::kToMiddleHolder) {
      for (const auto& [key, value] : batch.states) names.push_back(name_of(key));
    }
    if (!node_->accept_batch(batch.header,
                             std::vector<std::string_view>(names.begin(), names.end())))
      return reply(std::nullopt);
    in_cache(kLaneWithoutKey, [this, batch, reply] {
      Progress progress = batch.progress;
      if (batch.header.kind == BatchKind::kDropRange) {
        progress = drop_step(batch.ranges, batch.header.cursor);
      }
      for (const auto& [key, value] : batch.states) {
        if (world_.injects_fault(100)) progress.reset();
        if (progress) cache[key] = value;
      }
      return [this, reply, progress] {
        node_->on_batch_applied();
        reply(progress);
      };
    });
  });
}

}  // namespace simulation
