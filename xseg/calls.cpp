#include "xseg/calls.hpp"

#include "xseg/loop.hpp"

namespace xseg {
namespace {

uintptr_t id_of_own(uint32_t tag) { return 2 * uintptr_t{tag} + 1; }

}  // namespace

void Calls::Call::await_suspend(std::coroutine_handle<> job) {
  job_ = job;
  if (request_ == nullptr) return calls_.start(*this);
  calls_.in_flight_[request_->id()] = this;
  calls_.loop_.endpoint().forward(std::move(*request_));
}

bool Calls::resume(const Request& reply) {
  const bool is_own = Endpoint::originated_here(reply);
  if (is_own && reply.stream() != stream_) return false;
  const auto entry = in_flight_.find(is_own ? id_of_own(reply.tag()) : reply.id());
  if (entry == in_flight_.end()) return false;
  Call& call = *entry->second;
  in_flight_.erase(entry);
  call.result_ = reply.result();
  if (is_own && call.result_.status == Status::kNeedsRoom &&
      call.room_.retry_after(call.result_,
                             std::min(call.most_room_, loop_.endpoint().largest_value()))) {
    start(call);
  } else {
    call.job_.resume();
  }
  return true;
}

void Calls::start(Call& call) {
  if (!waiting_.empty() || !try_to_submit(call)) waiting_.push_back(call);
}

bool Calls::try_to_submit(Call& call) {
  auto entry = in_flight_.try_emplace(id_of_own(++last_tag_), &call);
  // Tags wrap around, so an old call may still have this one.
  while (!entry.second) entry = in_flight_.try_emplace(id_of_own(++last_tag_), &call);
  Submission& submission = call.submission_;
  submission.hash = loop_.binding().segment().hash(submission.command.key);
  submission.room = call.room_.bytes;
  submission.stream = stream_;
  submission.tag = last_tag_;
  submission.ticket = call.room_.ticket;
  const bool is_submitted = loop_.endpoint().submit(submission);
  if (!is_submitted) in_flight_.erase(entry.first);
  return is_submitted;
}

}  // namespace xseg
