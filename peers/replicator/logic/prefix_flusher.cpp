#include "peers/replicator/logic/prefix_flusher.hpp"

#include <utility>

#include "peers/common/ring/hash.hpp"

namespace replicator {

void PrefixFlusher::submit(ClientOp& op) {
  op.deadline = context_.now + context_.settings.op_timeout;
  op.relayed_in = 0;
  op.retry_at = {};
  ops_.push_back(&op);
}

void PrefixFlusher::on_relayed(ClientOp& op, bool has_bounced) {
  if (!has_bounced) return context_.host.answer(op, OpStatus::kServed);
  op.relayed_in = 0;
  op.retry_at = context_.now + kRetryDelay;
  ops_.push_back(&op);
}

void PrefixFlusher::on_message(const Message& message) {
  if (!context_.shares_prefixes_with(message.sender)) return;
  for (const std::string& prefix : message.prefixes) add(message.sender.prefixes.round, prefix);
}

void PrefixFlusher::on_poll_reply(const Message& message) {
  if (message.sender.prefixes == polled_) poll_.on_poll_reply(message);
}

// A member that is leaving has to finish its flush first, so it is given no more.
void PrefixFlusher::on_view() {
  const View& view = context_.view;
  if (!view.is_live() && round_ != 0) finish(OpStatus::kOutcomeUnknown);
  if (!view.is_live() && view.cells.empty()) context_.prefixes.forget();
  const std::vector<ring::Member>& members = view.list->members;
  auto first = std::ranges::find_if(members, &ring::Member::is_staying);
  if (first == members.end()) first = std::ranges::find_if(members, &ring::Member::is_live);
  sequencer_ = first != members.end() ? static_cast<size_t>(first - members.begin()) : View::kNone;
}

void PrefixFlusher::on_turn() {
  while (!ops_.empty() && advance(*ops_.front())) continue;
}

bool PrefixFlusher::advance(ClientOp& op) {
  const View& view = context_.view;
  if (context_.has_come(op.deadline)) {
    finish(round_ != 0 ? OpStatus::kOutcomeUnknown : OpStatus::kUnavailable);
  } else if (round_ != 0) {
    // The poll before a later round has done the work of this one.
    if (context_.prefixes.stamp().round == round_ && !has_polled()) return false;
    finish(OpStatus::kServed);
  } else if (sequencer_ == View::kNone || !context_.has_come(op.retry_at)) {
    return false;
  } else if (sequencer_ != view.index && op.is_relayed_here()) {
    finish(OpStatus::kUnavailable);
  } else if (sequencer_ != view.index) {
    ops_.pop_front();
    poll_.reset();
    op.relayed_in = view.version;
    context_.host.relay(op, view.contact_of(sequencer_));
  } else {
    return begin_round(op);
  }
  return true;
}

bool PrefixFlusher::begin_round(const ClientOp& op) {
  if (!has_polled() || context_.pause() == Pause::kAllCells) return false;
  if (has_room_for(op.prefix)) {
    round_ = polled_.round + 1;
    context_.is_flushing_prefix = true;
    add(round_, op.prefix);
  } else {
    finish(OpStatus::kTooManyPrefixes);
  }
  return true;
}

bool PrefixFlusher::has_polled() {
  if (std::exchange(polled_, context_.prefixes.stamp()) != context_.prefixes.stamp()) poll_.reset();
  return !context_.view.has_cell_without_master && poll_.advance();
}

bool PrefixFlusher::has_room_for(std::string_view prefix) const {
  for (size_t member = 0; member < context_.view.list->members.size(); ++member) {
    const NodeLoad* const load = poll_.load_of(member);
    if (load != nullptr && load->usage.pending_prefixes >= kMostPending)
      return std::ranges::count(recent_, ring::hash_of(prefix)) != 0;
  }
  return true;
}

void PrefixFlusher::add(uint64_t round, std::string_view prefix) {
  if (!context_.prefixes.lacks(round, prefix)) return;
  gate_.close();
  context_.prefixes.add(round, prefix);
  std::erase(recent_, ring::hash_of(prefix));
  recent_.push_back(ring::hash_of(prefix));
  if (recent_.size() > kMostPending) recent_.pop_front();
}

void PrefixFlusher::finish(OpStatus status) {
  ClientOp& op = *ops_.front();
  ops_.pop_front();
  round_ = 0;
  context_.is_flushing_prefix = false;
  poll_.reset();
  context_.host.answer(op, status);
}

}  // namespace replicator
