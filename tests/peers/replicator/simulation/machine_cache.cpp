// A Machine's cache, and the parcels between caches.

#include "tests/peers/replicator/simulation/machine.hpp"

namespace simulation {
namespace {

using Cargo = replicator::Label::Cargo;

constexpr size_t kKeysInStep = 3;

// Returns the next cursor.
template <typename Visit>
uint64_t scan_step(ring::Range range, uint64_t cursor, Visit visit) {
  for (size_t key = cursor; key < cursor + kKeysInStep; ++key) {
    if (range.contains(hash_of(key))) visit(key);
  }
  return (cursor + kKeysInStep) % kKeys;
}

}  // namespace

// The work is done even if the process has ended. Lanes overtake each other.
void Machine::in_cache(size_t lane, std::function<World::Event()> work) {
  lanes_[lane] = std::max(lanes_[lane], world_.now() + world_.latency());
  world_.at(lanes_[lane], [this, life = memory_.token, process = process_, work = std::move(work)] {
    if (life != memory_.token) return;
    World::Event event = work();
    if (process == process_) post(std::move(event));
  });
  count_call();
}

Outcome Machine::apply(const Order& order) {
  if (world_.has_mishap(400)) return {};
  Value& value = cache[order.key];
  const Value found = value;
  if (order.action == Action::kGet) {
    ++reads;
  } else if (order.action != Action::kAdd || found == kAbsent) {
    value = order.value;
  }
  return world_.has_mishap(400) ? Outcome{} : Outcome{Verdict::kServed, found, world_.now()};
}

void Machine::pass(replicator::Job& job) {
  auto& request = static_cast<Request&>(job);
  in_cache(request.order.key % 2, [this, &request, order = request.order] {
    return [this, &request, outcome = apply(order)] {
      const bool may_write = request.may_write;
      request.outcome = outcome;
      answer(request, Verdict::kServed);
      node_->on_passed(may_write);
    };
  });
}

void Machine::run(replicator::Job& job) {
  auto& request = static_cast<Request&>(job);
  in_cache(request.order.key % 2, [this, &request, order = request.order] {
    return [this, &request, outcome = apply(order)] {
      const bool is_refused = request.order.action == Action::kAdd && outcome.found != kAbsent;
      request.outcome = outcome;
      node_->on_ran(request, request.may_write && !is_refused);
    };
  });
}

void Machine::probe() {
  in_cache(kLaneWithoutKey, [this] {
    std::optional<replicator::Fullness> fullness{
        {kKeys - static_cast<size_t>(std::ranges::count(cache, kAbsent)), capacity}};
    if (world_.has_mishap(100)) fullness.reset();
    return [this, fullness] { node_->on_probed(fullness); };
  });
}

void Machine::leap() {
  in_cache(kLaneWithoutKey, [this] {
    return [this, done = world_.has_mishap(20) ? Progress() : 0] { node_->on_tidied(done); };
  });
}

void Machine::count(ring::Range range) {
  in_cache(kLaneWithoutKey, [this, range] {
    Progress items = 0;
    for (size_t key = 0; key < kKeys; ++key) {
      if (cache[key] != kAbsent && range.contains(hash_of(key))) ++*items;
    }
    if (world_.has_mishap(100)) items.reset();
    return [this, items] { node_->on_counted(items); };
  });
}

Machine::Progress Machine::erase_step(ring::Range range, uint64_t cursor) {
  if (world_.has_mishap(20)) return std::nullopt;
  return scan_step(range, cursor, [this](size_t key) {
    if (world_.bug != Bug::kSkippedErasure) cache[key] = kAbsent;
  });
}

void Machine::erase(ring::Range range, uint64_t cursor) {
  in_cache(kLaneWithoutKey, [this, range, cursor] {
    return [this, next = erase_step(range, cursor)] { node_->on_tidied(next); };
  });
}

void Machine::flush() {
  in_cache(kLaneWithoutKey, [this] {
    if (world_.has_mishap(10)) return World::Event([this] { node_->on_tidied(std::nullopt); });
    cache = {};
    return World::Event([this] { node_->on_tidied(0); });
  });
}

void Machine::pack(Parcel& parcel, const std::vector<size_t>& keys) {
  const auto add = [&](size_t key) { parcel.states.emplace_back(key, cache[key]); };
  if (parcel.label.cargo == Cargo::kPage) {
    parcel.progress = scan_step(parcel.label.range, parcel.label.cursor, [&](size_t key) {
      if (cache[key] != kAbsent) add(key);
    });
  } else if (!keys.empty()) {
    parcel.progress = world_.draws.one_in(4) ? world_.draws.between(1, keys.size()) : keys.size();
    std::ranges::for_each(std::span(keys).first(parcel.progress), add);
  }
}

// A parcel that has timed out may still arrive, even after later ones.
void Machine::ship(const std::string& address, const replicator::Label& label,
                   std::span<const std::string_view> keys) {
  Machine& far = world_.machine_at(address);
  std::vector<size_t> numbers;
  for (const std::string_view key : keys) numbers.push_back(key_named(key));
  const auto is_over = std::make_shared<bool>(false);
  const auto tell = [this, is_over, process = process_, number = label.number](Progress progress) {
    if (process != process_ || std::exchange(*is_over, true)) return;
    post([this, number, progress] { node_->on_shipped(number, progress); });
  };
  const auto reply = [this, &far, tell](Progress progress) {
    world_.cross(far.number_, number_,
                 [tell, progress](bool is_open) { tell(is_open ? progress : std::nullopt); });
  };
  if (label.is_fill) world_.on_fill();
  in_cache(kLaneWithoutKey, [this, &far, label, numbers, tell, reply] {
    Parcel parcel{label};
    pack(parcel, numbers);
    ++world_.messages;
    world_.after(world_.has_mishap(100) ? world_.time_up_to(2s) : world_.latency(),
                 [this, &far, parcel, reply] {
                   if (world_.reaches(number_, far.number_)) far.receive(parcel, reply);
                 });
    world_.after(500ms, [tell] { tell(std::nullopt); });
    return [] {};
  });
}

void Machine::receive(const Parcel& parcel, const std::function<void(Progress)>& reply) {
  if (!node_) return reply(std::nullopt);
  post([this, parcel, reply] {
    if (!node_->on_parcel(parcel.label)) return reply(std::nullopt);
    in_cache(kLaneWithoutKey, [this, parcel, reply] {
      Progress progress = parcel.progress;
      if (parcel.label.cargo == Cargo::kErasure) {
        progress = erase_step(parcel.label.range, parcel.label.cursor);
      }
      std::vector<std::string> names;
      for (const auto& [key, value] : parcel.states) {
        if (world_.has_mishap(100)) progress.reset();
        if (progress) cache[key] = value;
        names.push_back(name_of(key));
      }
      return [this, names, reply, progress] {
        node_->on_unpacked(std::vector<std::string_view>(names.begin(), names.end()));
        reply(progress);
      };
    });
  });
}

}  // namespace simulation
