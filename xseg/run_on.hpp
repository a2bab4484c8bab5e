#pragma once

#include "xseg/loop.hpp"

namespace xseg {

// What a job awaits to have a function run on another loop's thread. The job then goes on in its
// own loop. If the two loops are the same, the function runs at once.
template <typename Function>
class [[nodiscard]] RunOn {
 public:
  RunOn(Loop& other, Loop& own, const Function& function)
      : other_(other), own_(own), function_(function) {}

  bool await_ready() const {
    if (&other_ == &own_) function_();
    return &other_ == &own_;
  }
  void await_suspend(std::coroutine_handle<> job) const {
    other_.post([this, job] {
      function_();
      own_.post(job);
    });
  }
  void await_resume() const {}

 private:
  Loop& other_;
  Loop& own_;
  const Function& function_;
};

}  // namespace xseg
