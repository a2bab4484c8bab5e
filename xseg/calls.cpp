#include "xseg/calls.hpp"

namespace xseg {
namespace {

uintptr_t id_of_own(uint32_t tag) { return 2 * uintptr_t{tag} + 1; }

}  // namespace

void Calls::Call::await_suspend(std::coroutine_handle<> job) {
  job_ = job;
  if (request_ != nullptr) {
    calls_.out_[request_->id()] = this;
    calls_.loop_.endpoint().forward(std::move(*request_));
  } else if (!calls_.waiting_.empty() || !calls_.try_to_submit(*this)) {
    calls_.waiting_.push_back(*this);
  }
}

void Calls::on_reply(const Request& reply) {
  const auto entry =
      out_.find(Endpoint::originated_here(reply) ? id_of_own(reply.tag()) : reply.id());
  if (entry == out_.end()) return;
  Call& call = *entry->second;
  out_.erase(entry);
  call.result_ = reply.result();
  call.job_.resume();
}

void Calls::on_turn() {
  while (!waiting_.empty() && try_to_submit(waiting_.front())) waiting_.pop_front();
}

bool Calls::try_to_submit(Call& call) {
  const Command& command = *call.command_;
  auto entry = out_.try_emplace(id_of_own(++last_tag_), &call);
  while (!entry.second) entry = out_.try_emplace(id_of_own(++last_tag_), &call);  // Tags go round.
  const bool needs_room = returns_value(command.op) || call.fill_ != nullptr;
  const Submission submission{.command = command,
                              .hash = loop_.binding().segment().hash(command.key),
                              .room = needs_room ? command.length : 0,
                              .tag = last_tag_,
                              .fill = call.fill_,
                              .way = call.way_};
  const bool is_submitted = loop_.endpoint().submit(submission);
  if (!is_submitted) out_.erase(entry.first);
  return is_submitted;
}

}  // namespace xseg
