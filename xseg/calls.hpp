#pragma once

#include <deque>
#include <functional>
#include <optional>

#include "xseg/loop.hpp"
#include "xtypes/xwaitq.hpp"

namespace xseg {

using xtypes::Xjob;

// Lets the jobs of one thread wait for the next port: `Result result = co_await calls.ask(...)`.
//
// The job goes on inside the peer's call for that reply. So the result's value, and the views of a
// request that was passed on, are good until the job next waits.
class Calls {
 public:
  // Writes a command's value. It runs when the request is sent, which may be after a wait.
  using Fill = std::function<void(std::span<char>)>;

  class [[nodiscard]] Call : public xtypes::Link<Call> {
   public:
    static bool await_ready() { return false; }
    void await_suspend(std::coroutine_handle<> job);
    Result await_resume() const { return result_; }

   private:
    friend class Calls;

    Call(Calls& calls, const Command* command, const Fill* fill, Request* request, Way way)
        : calls_(calls), command_(command), fill_(fill), request_(request), way_(way) {}

    Calls& calls_;
    const Command* command_;
    const Fill* fill_;
    Request* request_;
    Way way_;
    std::coroutine_handle<> job_;
    Result result_;
  };

  explicit Calls(Loop& loop) : loop_(loop) {}

  // Submits a command. If the pool is full, commands wait for it in order. With `fill`, the value
  // has the command's `length`. A read, or a control request, offers that much room.
  Call ask(const Command& command, const Fill* fill = nullptr) {
    return {*this, &command, fill, nullptr, Way::kNext};
  }
  Call ask_remote(const Command& command) {
    return {*this, &command, nullptr, nullptr, Way::kRemote};
  }
  // Forwards a request. The reply goes on upstream when the job next waits, or ends. If this
  // process dies, that may happen without the job, so nothing that it does then may be essential.
  Call pass_on(Request& request) { return {*this, nullptr, nullptr, &request, Way::kNext}; }

  // Whether a command would have to wait for the pool.
  bool is_backed_up() const { return !waiting_.empty(); }

  bool has_any_out() const { return !out_.empty(); }

  // The peer passes these on; replies of both kinds go to the first.
  void on_reply(const Request& reply);
  void on_turn();

 private:
  bool try_to_submit(Call& call);

  Loop& loop_;
  xtypes::Linked<Call> waiting_;
  // By the address of a forwarded request, or by an odd number for one of this thread's own.
  xtypes::RecycledMap<uintptr_t, Call*> out_;
  uint32_t last_tag_ = 0;
};

// Runs `start(0)` to `start(count - 1)`, which give an Xjob<Status> each, up to `width` at a time.
// The result is the first that is not kOk.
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
