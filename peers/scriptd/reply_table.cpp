#include "peers/scriptd/reply_table.hpp"

namespace scriptd {

void ReplyTable::send(xseg::Request request, xseg::Result result, bool has_side_effects) {
  result.marks |= xseg::kIsFinal | xseg::kKeepNoCopy;
  if (result.status == xseg::Status::kServerError)
    result.value = result.value.substr(0, request.room().size());
  const size_t size = result.value.size();
  if (size <= request.room().size() || (!has_side_effects && bytes_ + size > kMaxBytes / 2))
    return loop_.endpoint().respond(std::move(request), result);
  const uint64_t ticket = new_ticket(has_side_effects);
  keep(ticket, result);
  give_ticket(std::move(request), ticket, size);
}

bool ReplyTable::redeem(xseg::Request& request) {
  const uint64_t ticket = request.ticket();
  if (ticket == 0) return false;
  if (const auto deferred = deferred_.find(ticket);
      deferred != deferred_.end() && !deferred->second) {
    deferred->second.emplace(std::move(request));
    return true;
  }
  const auto found = kept_.find(ticket);
  if (found == kept_.end()) {
    if (ticket % 2 == 0) return false;
    loop_.endpoint().respond(std::move(request), {.status = xseg::Status::kOutcomeUnknown});
    return true;
  }
  Kept& kept = found->second;
  if (kept.value.size() > request.room().size()) {
    give_ticket(std::move(request), ticket, kept.value.size());
    return true;
  }
  kept.result.value = kept.value;
  kept.result.marks |= xseg::kIsFinal | xseg::kKeepNoCopy;
  loop_.endpoint().respond(std::move(request), kept.result);
  drop(found);
  return true;
}

void ReplyTable::on_tick() {
  while (!kept_.empty() && kept_.begin()->second.since + kLifetime < loop_.now())
    drop(kept_.begin());
}

uint64_t ReplyTable::defer(xseg::Request request) {
  const uint64_t ticket = new_ticket(true);
  deferred_.try_emplace(ticket);
  give_ticket(std::move(request), ticket, 0);
  return ticket;
}

void ReplyTable::defer_again(const std::function<bool(const xseg::Request&)>& must_free) {
  for (auto& [ticket, request] : deferred_) {
    if (!request || !must_free(*request)) continue;
    give_ticket(std::move(*request), ticket, 0);
    request.reset();
  }
}

void ReplyTable::send_deferred(uint64_t ticket, const xseg::Result& result) {
  auto deferred = deferred_.extract(ticket);
  if (std::optional<xseg::Request>& request = deferred.mapped()) {
    send(std::move(*request), result, true);
  } else {
    keep(ticket, result);
  }
}

bool ReplyTable::has_ticket_of(const xseg::Request& request) const {
  const uint64_t ticket = request.ticket();
  return ticket != 0 && (deferred_.contains(ticket) || kept_.contains(ticket));
}

void ReplyTable::give_ticket(xseg::Request request, uint64_t ticket, size_t bytes) {
  loop_.endpoint().respond(std::move(request),
                           {.status = xseg::Status::kNeedsRoom, .number = bytes, .ticket = ticket});
}

void ReplyTable::keep(uint64_t ticket, const xseg::Result& result) {
  while (!kept_.empty() && bytes_ + result.value.size() > kMaxBytes) drop(kept_.begin());
  kept_.emplace(ticket, Kept{result, std::string(result.value), loop_.now()});
  bytes_ += result.value.size();
}

void ReplyTable::drop(KeptReplies::iterator kept) {
  bytes_ -= kept->second.value.size();
  kept_.erase(kept);
}

}  // namespace scriptd
