#include "peers/scriptd/replies.hpp"

namespace scriptd {

void Replies::send(xseg::Request request, xseg::Result result, bool has_changed_things) {
  result.marks |= xseg::kIsFinal | xseg::kKeepNoCopy;
  const size_t size = result.value.size();
  if (result.status == xseg::Status::kServerError)
    result.value = result.value.substr(0, request.room().size());
  const bool is_kept = result.value.size() > request.room().size() &&
                       (has_changed_things || bytes_ + size <= kMostBytes / 2);
  if (is_kept) {
    while (!kept_.empty() && bytes_ + size > kMostBytes) drop(kept_.begin());
    const uint64_t ticket = (last_ticket_ += 2) + (has_changed_things ? 1 : 0);
    kept_.emplace(ticket, Kept{result, std::string(result.value), loop_.now()});
    bytes_ += size;
    result = {.status = xseg::Status::kNeedsRoom, .cas = ticket, .number = size};
  }
  loop_.endpoint().respond(std::move(request), result);
}

bool Replies::redeem(xseg::Request& request) {
  const uint64_t ticket = returns_value(request.op()) ? request.command().cas : 0;
  if (ticket == 0) return false;
  const auto found = kept_.find(ticket);
  if (found == kept_.end()) {
    if (ticket % 2 == 0) return false;
    loop_.endpoint().respond(std::move(request), {.status = xseg::Status::kOutcomeUnknown});
    return true;
  }
  found->second.result.value = found->second.value;
  loop_.endpoint().respond(std::move(request), found->second.result);
  drop(found);
  return true;
}

void Replies::on_tick() {
  while (!kept_.empty() && kept_.begin()->second.since + kLifetime < loop_.now())
    drop(kept_.begin());
}

void Replies::drop(Shelf::iterator kept) {
  bytes_ -= kept->second.value.size();
  kept_.erase(kept);
}

}  // namespace scriptd
