#include "xseg/endpoint.hpp"

#include <algorithm>
#include <cstring>

#include "xseg/layout/lane.hpp"

namespace xseg {
namespace {

// A buffer goes from one thread of this process to another by way of its originator, whose part
// ThreadSanitizer cannot see. These two show it that order.
#ifdef __SANITIZE_THREAD__
std::atomic<int> buffer_order;
void note_buffer_leaves(const Slot& slot) {
  if (slot.buffer != Offset::kNone) ++buffer_order;
}
void note_buffer_arrives(const Slot& slot) {
  if (slot.buffer != Offset::kNone) buffer_order.load();
}
#else
void note_buffer_leaves(const Slot& /*slot*/) {}
void note_buffer_arrives(const Slot& /*slot*/) {}
#endif

}  // namespace

// This thread's side of one lane.
struct Endpoint::Channel {
  // Pushes up to `limit` staged notices, and returns how many.
  size_t flush(size_t limit) {
    const size_t count = std::min(staged.size(), limit);
    if (count == 0) return 0;
    [[maybe_unused]] const size_t pushed = out->push(staged.data(), count);
    assert(pushed == count);  // Lane invariant 2.
    staged.erase(staged.begin(), staged.begin() + static_cast<ptrdiff_t>(count));
    doorbell.ring();
    return count;
  }

  NoticeQueue* in;
  NoticeQueue* out;
  WorkerId other;
  Doorbell doorbell;
  std::vector<Notice> staged{};
  size_t in_flight = 0;  // For an outlet: pushed, and not yet received back.
};

Endpoint::Endpoint(Binding& binding, unsigned thread)
    : binding_(binding),
      transport_(binding.transport()),
      thread_(thread),
      id_(binding.record().first_worker + thread) {
  if (const RunRecord& run = binding.record(); run.pools != Offset::kNone) {
    const size_t bytes = run.pool_lines * kLineBytes;
    pool_.emplace(transport_, run.pools + thread * bytes, bytes);
  }
  find_new_links();
}

Endpoint::~Endpoint() = default;

bool Endpoint::submit(const Submission& submission) {
  const Command& command = submission.command;
  assert(pool_ && !outlets_.empty() && command.key.size() <= limits::kKeyBytes);
  Slot* const slot =
      pool_->take(command.key.size(), std::max(command.value.size(), submission.room));
  if (slot == nullptr) return false;

  slot->sequence = ++sequence_;
  slot->hash = submission.hash;
  slot->stream = submission.stream;
  slot->tag = submission.tag;
  slot->hops = 0;
  slot->op = command.op;
  slot->status = Status::kPending;
  slot->repeatable = command.op == Op::kGet;
  slot->value_size = static_cast<uint32_t>(command.value.size());
  slot->cas = command.cas;
  slot->number = command.delta;
  slot->flags = command.flags;
  slot->expiry = command.expiry;
  slot->options = command.options;
  slot->initial = command.initial;
  slot->create_expiry = command.create_expiry;
  slot->refresh_before = command.refresh_before;
  std::copy(command.key.begin(), command.key.end(), slot->data.data());
  std::copy(command.value.begin(), command.value.end(), hold(*slot).value_);
  send(*slot);
  return true;
}

void Endpoint::forward(Request request) {
  if (outlets_.empty() || request.slot_->hops == limits::kHops) {
    respond(std::move(request), {.status = Status::kNoRoute});
  } else {
    send(request.give_up());
  }
}

void Endpoint::respond(Request request, const Result& result) {
  Slot& slot = *request.slot_;
  if (result.value.size() > slot.room) {
    respond(std::move(request), {.status = Status::kNeedsRoom, .number = result.value.size()});
    return;
  }
  if (result.value.data() != request.value_) {
    std::copy(result.value.begin(), result.value.end(), request.value_);
  }
  slot.value_size = static_cast<uint32_t>(result.value.size());
  slot.flags = result.flags;
  slot.cas = result.cas;
  slot.number = result.number;
  slot.expiry = result.expiry;
  slot.last_access = result.last_access;
  slot.marks = result.marks;
  slot.status = result.status;
  pass_back(std::move(request));
}

void Endpoint::pass_back(Request reply) {
  Slot& slot = reply.give_up();
  --held_;
  hand_over(slot, inlets_[inlet_of_[raw(slot.path[slot.hops - 1U])]], Phase::kAnswered);
}

void Endpoint::release(Request reply) {
  Slot& slot = reply.give_up();
  const uint32_t generation = slot.state.load(std::memory_order_relaxed).generation;
  slot.state.store({generation + 1, id_, Phase::kFree}, std::memory_order_relaxed);
  pool_->give_back(slot);
}

void Endpoint::accept(std::vector<Request>& requests) {
  if (binding_.segment().control().links.size() != links_seen_) find_new_links();
  for (Channel& inlet : inlets_) {
    inlet.in->consume_all([&](const Notice& notice) {
      Slot* const slot = take(notice, Phase::kQueued);
      if (slot == nullptr) return;
      if (is_well_formed(*slot) && slot->path[slot->hops - 1U] == inlet.other) {
        ++held_;
        requests.push_back(hold(*slot));
      } else {
        slot->status = Status::kMalformed;
        slot->value_size = 0;
        hand_over(*slot, inlet, Phase::kAnswered);
      }
    });
  }
}

void Endpoint::receive(std::vector<Request>& replies) {
  for (Channel& outlet : outlets_) {
    outlet.in->consume_all([&](const Notice& notice) {
      Slot* const slot = take(notice, Phase::kAnswered);
      if (slot == nullptr) return;
      --outlet.in_flight;
      --slot->hops;
      replies.push_back(hold(*slot));
    });
  }
}

void Endpoint::flush() {
  for (Channel& outlet : outlets_) {
    outlet.in_flight += outlet.flush(limits::kLaneRequests - outlet.in_flight);
  }
  for (Channel& inlet : inlets_) inlet.flush(limits::kLaneRequests);
}

bool Endpoint::has_mail() const {
  const auto has_notices = [](const Channel& channel) { return channel.in->read_available() != 0; };
  return std::any_of(inlets_.begin(), inlets_.end(), has_notices) ||
         std::any_of(outlets_.begin(), outlets_.end(), has_notices) ||
         binding_.segment().control().links.size() != links_seen_;
}

bool Endpoint::is_drained() const {
  const auto is_idle = [](const Channel& channel) {
    return channel.in_flight == 0 && channel.staged.empty();
  };
  return held_ == 0 && !has_mail() && std::all_of(inlets_.begin(), inlets_.end(), is_idle) &&
         std::all_of(outlets_.begin(), outlets_.end(), is_idle);
}

void Endpoint::find_new_links() {
  const auto links = binding_.segment().control().links.shown();
  for (const LinkRecord& link : links.subspan(links_seen_)) {
    if (link.from == binding_.id()) connect_to(link);
    if (link.to != binding_.id()) continue;
    const RunRecord& upstream = binding_.run(link.from);
    for (unsigned thread = 0; thread < upstream.threads; ++thread) {
      Lane& lane = binding_.lane(link, thread, thread_);
      const WorkerId sender = upstream.first_worker + thread;
      inlet_of_[raw(sender)] = static_cast<uint16_t>(inlets_.size());
      inlets_.push_back({&lane.requests, &lane.replies, sender, binding_.doorbell(sender)});
    }
  }
  links_seen_ = links.size();
}

void Endpoint::connect_to(const LinkRecord& link) {
  const RunRecord& next = binding_.run(link.to);
  for (unsigned thread = 0; thread < next.threads; ++thread) {
    Lane& lane = binding_.lane(link, thread_, thread);
    const WorkerId receiver = next.first_worker + thread;
    outlets_.push_back({&lane.replies, &lane.requests, receiver, binding_.doorbell(receiver)});
  }
  lane_choice_ = next.lane_choice;
  for (size_t bits = 0; bits < outlet_of_.size(); ++bits) {
    outlet_of_[bits] = static_cast<uint8_t>(bits % next.partitions % next.threads);
  }
}

void Endpoint::send(Slot& slot) {
  slot.path[slot.hops++] = id_;
  const size_t outlet = lane_choice_ == LaneChoice::kByKey && has_key(slot.op)
                            ? outlet_of_[raw(slot.hash) >> 58]
                            : (slot.stream + raw(slot.path.front())) % outlets_.size();
  hand_over(slot, outlets_[outlet], Phase::kQueued);
}

void Endpoint::hand_over(Slot& slot, Channel& channel, Phase phase) {
  const uint32_t generation = slot.state.load(std::memory_order_relaxed).generation;
  note_buffer_leaves(slot);
  slot.state.store({generation, channel.other, phase}, std::memory_order_release);  // Invariant 2.
  channel.staged.push_back({transport_.offset_of(&slot), generation});
}

Slot* Endpoint::take(const Notice& notice, Phase phase) const {
  if (!transport_.contains(notice.slot, sizeof(Slot))) return nullptr;
  Slot* const slot = transport_.at<Slot>(notice.slot);
  const SlotState expected{notice.generation, id_, phase};
  if (slot->state.load(std::memory_order_acquire) != expected) return nullptr;  // Invariant 2.
  slot->state.store({notice.generation, id_, Phase::kTaken}, std::memory_order_relaxed);
  note_buffer_arrives(*slot);
  return slot;
}

bool Endpoint::is_well_formed(const Slot& slot) const {
  const bool room_exists = slot.buffer == Offset::kNone
                               ? size_t{slot.key_size} + slot.room <= Slot::kDataBytes
                               : transport_.contains(slot.buffer, slot.room);
  return room_exists && slot.value_size <= slot.room && is_valid(slot.op) &&
         has_key(slot.op) == (slot.key_size != 0) && slot.key_size <= limits::kKeyBytes &&
         slot.hops >= 1 && slot.hops <= limits::kHops;
}

Request Endpoint::hold(Slot& slot) const {
  return {slot, slot.buffer == Offset::kNone ? slot.data.data() + slot.key_size
                                             : transport_.at<char>(slot.buffer)};
}

}  // namespace xseg
