#pragma once

#include <coroutine>
#include <deque>
#include <functional>
#include <span>

#include "xseg/request.hpp"
#include "xseg/room_offer.hpp"
#include "xtypes/xjob.hpp"

namespace xseg {

class Loop;

using xtypes::Xjob;

// Lets the jobs of one thread wait for replies: `Result result = co_await loop.calls().ask(...)`.
//
// The job resumes while the loop holds the reply. So the result's value, and the views of a request
// that was passed on, are valid until the job next waits.
class Calls {
 public:
  // Writes a command's value. It runs when the request is sent, which may be after a wait.
  using Fill = std::function<void(std::span<char>)>;

  // What a job awaits.
  class [[nodiscard]] Call : public xtypes::ListHook<Call> {
   public:
    static bool await_ready() { return false; }
    void await_suspend(std::coroutine_handle<> job);
    Result await_resume() const { return result_; }

   private:
    friend class Calls;

    Call(Calls& calls, const Submission& submission, Request* request, size_t most_room)
        : calls_(calls),
          submission_(submission),
          request_(request),
          room_{submission.room},
          most_room_(most_room) {}

    Calls& calls_;
    Submission submission_;
    Request* request_;  // The request to forward, or null for a submission.
    RoomOffer room_;
    size_t most_room_;
    std::coroutine_handle<> job_;
    Result result_;
  };

  // The requests are submitted with `stream`, which nothing else on the thread may use. Each loop
  // has one Calls, and drives it. The owner of any other has to call its `on_reply` and `on_turn`.
  explicit Calls(Loop& loop, uint32_t stream = 0) : loop_(loop), stream_(stream) {}

  // Submits a request, after setting its hash, stream and tag. If the pool is full, calls wait in
  // order. If the reply needs more room, the call asks again, so the result is never kNeedsRoom. It
  // is kTooLarge for a value over `most_room` or too large for the pool. Whatever the submission
  // points to must outlive the call.
  Call submit(const Submission& submission, size_t most_room = SIZE_MAX) {
    return {*this, submission, nullptr, most_room};
  }
  // Submits a command, as `submit` does. A read, or a `fill`, gets room for the command's `length`.
  Call ask(const Command& command, const Fill* fill = nullptr) {
    const bool needs_room = returns_value(command.op) || fill != nullptr;
    return submit({.command = command, .room = needs_room ? command.length : 0, .fill = fill});
  }
  // Forwards a request, and gives the job its reply. The reply goes on upstream when the job next
  // waits, or ends. If this process dies, the reply may go upstream without the job seeing it, so
  // the job must do nothing essential with it.
  Call pass_on(Request& request) {
    static constexpr Command kNone;
    return {*this, {.command = kNone}, &request, 0};
  }

  // Whether a new call would have to wait for the pool.
  bool is_backed_up() const { return !waiting_.empty(); }

  // Resumes the job that waits for this reply. Returns false if no job does.
  bool on_reply(const Request& reply) { return !in_flight_.empty() && resume(reply); }
  // Submits the calls that wait for the pool.
  void on_turn() {
    while (!waiting_.empty() && try_to_submit(waiting_.front())) waiting_.pop_front();
  }

 private:
  bool resume(const Request& reply);
  void start(Call& call);
  bool try_to_submit(Call& call);

  Loop& loop_;
  uint32_t stream_;
  xtypes::IntrusiveList<Call> waiting_;
  // A forwarded request is keyed by its id, which is even, and a submitted one by an odd number.
  xtypes::RecycledMap<uintptr_t, Call*> in_flight_;
  uint32_t last_tag_ = 0;
};

// Runs `start(0)` to `start(count - 1)`, each of which returns an Xjob<Status>, up to `width` at a
// time. Waits for all, and returns the first status that is not kOk, or else kOk.
template <typename Start>
Xjob<Status> all_of(size_t count, size_t width, Start start) {
  Status outcome = Status::kOk;
  std::deque<Xjob<Status>> running;
  for (size_t next = 0; next < count || !running.empty();) {
    while (next < count && running.size() < width) running.push_back(start(next++));
    Xjob<Status> oldest = std::move(running.front());
    running.pop_front();
    const Status status = co_await oldest;
    if (outcome == Status::kOk) outcome = status;
  }
  co_return outcome;
}

}  // namespace xseg
