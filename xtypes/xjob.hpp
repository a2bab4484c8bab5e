#pragma once

#include <coroutine>
#include <exception>
#include <utility>

#include "xtypes/intrusive_list.hpp"
#include "xtypes/recycler.hpp"

namespace xtypes {

// The part of a job's promise that does not depend on the type of its result.
struct JobState : ListHook<JobState> {
  struct End {
    bool await_ready() const noexcept { return is_adopted; }  // Then the job frees itself.
    std::coroutine_handle<> await_suspend(std::coroutine_handle<> /*job*/) const noexcept {
      return waiter;
    }
    void await_resume() const noexcept {}

    bool is_adopted;
    std::coroutine_handle<> waiter;
  };

  // NOLINTNEXTLINE(misc-new-delete-overloads): its partner is the one that takes a size.
  static void* operator new(size_t bytes) { return Recycler::allocate(bytes); }
  static void operator delete(void* frame, size_t bytes) { Recycler::deallocate(frame, bytes); }

  static std::suspend_never initial_suspend() noexcept { return {}; }
  End final_suspend() const noexcept { return {is_linked(), waiter}; }
  [[noreturn]] static void unhandled_exception() { std::terminate(); }

  std::coroutine_handle<> self;
  std::coroutine_handle<> waiter = std::noop_coroutine();
};

template <typename T>
struct JobResult {
  void return_value(T result) { value = std::move(result); }
  T take() { return std::move(value); }

  T value{};
};

template <>
struct JobResult<void> {
  void return_void() const {}
  void take() const {}
};

// A coroutine: work that can wait without blocking its thread.
//
// A job starts when it is called, and runs until it has to wait. Either another job `co_await`s its
// result, or an Xscheduler adopts it. A job that is destroyed unfinished stops where it waits. Its
// reference parameters must outlive it, it must not throw, and it stays on one thread.
template <typename T = void>
class [[nodiscard]] Xjob {
 public:
  // NOLINTNEXTLINE(readability-identifier-naming): the language names it.
  struct promise_type : JobState, JobResult<T> {
    Xjob get_return_object() {
      const auto handle = std::coroutine_handle<promise_type>::from_promise(*this);
      self = handle;
      return Xjob(handle);
    }
  };

  Xjob(Xjob&& other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
  ~Xjob() {
    if (handle_) handle_.destroy();
  }

  bool await_ready() const { return handle_.done(); }
  void await_suspend(std::coroutine_handle<> waiter) const { handle_.promise().waiter = waiter; }
  T await_resume() const { return handle_.promise().take(); }

 private:
  friend class Xscheduler;

  explicit Xjob(std::coroutine_handle<promise_type> handle) : handle_(handle) {}

  std::coroutine_handle<promise_type> handle_;
};

}  // namespace xtypes
