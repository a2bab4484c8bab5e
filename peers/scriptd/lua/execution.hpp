#pragma once

#include "peers/scriptd/limits.hpp"
#include "peers/scriptd/lua/budget_meter.hpp"
#include "peers/scriptd/lua/interpreter.hpp"
#include "peers/scriptd/lua/scope.hpp"

namespace scriptd {

// One execution of a method, a hook or a file, in a Lua coroutine and within a budget. After it has
// ended or been released, it no longer touches its interpreter. So it can be destroyed while
// another thread uses that interpreter.
class Execution {
 public:
  enum class State : uint8_t {
    kQuerying,  // Answer its queries, and then resume it.
    kPaused,    // Its time slice is over. Let other work run, and then resume it.
    kDone,      // It has succeeded, with an answer.
    kRefused,   // The script called `refuse` with the answer. Drop its changes.
    kFailed,    // The answer is an error. Drop its changes.
  };

  // The interpreter and the budget must outlive the execution.
  Execution(Interpreter& interpreter, const Budget& budget, const Scope& scope);
  Execution(const Execution&) = delete;
  Execution& operator=(const Execution&) = delete;
  ~Execution() { release(); }

  // Push a function and its arguments on this stack, and then call `start`.
  lua_State* stack() const { return coroutine_.state; }
  void start();
  void resume(int64_t now_ns);
  // Abandons an execution that is waiting.
  void release();

  State state() const { return state_; }
  bool is_waiting() const { return state_ == State::kQuerying || state_ == State::kPaused; }
  std::string& answer() { return answer_; }
  std::vector<Query>& queries() { return queries_; }
  std::vector<Write>& writes() { return writes_; }

  // The rest is for the C++ functions that a script calls.
  static Execution& of(lua_State* state) { return Interpreter::of(state).current(); }

  const Scope& scope() const { return scope_; }
  // The method's Lua object. Raises a Lua error if there is none.
  LuaObject& object() const {
    if (scope_.object == nullptr) raise_error(stack(), "there is no object here");
    return *scope_.object;
  }
  const Budget& budget() const { return budget_; }
  uint64_t instructions_left() const { return meter_.left(); }
  // Counts instructions, and stops the execution if it is over its budget.
  void spend(uint64_t instructions);
  // Counts memory that is held outside Lua, and stops the execution if it is over its budget.
  void hold(size_t bytes);
  // Ends the execution by raising a Lua error. A `pcall` cannot keep it going.
  [[noreturn]] void stop(State state, std::string answer);
  [[noreturn]] void fail(std::string_view kind, std::string_view cause);
  // Pushes the execution's private table and returns true. If there is none yet, it creates one if
  // `creates` is set, and otherwise returns false.
  bool push_scratch(bool creates);

 private:
  static void on_stride(lua_State* state, lua_Debug* event);

  void step(int arguments);

  Interpreter& interpreter_;
  const Budget& budget_;
  Scope scope_;
  Interpreter::Coroutine coroutine_;
  BudgetMeter meter_;
  State state_ = State::kDone;
  bool is_stopped_ = false;
  int scratch_ = LUA_NOREF;
  size_t grown_ = 0;  // How much Lua's memory has grown during this execution.
  size_t held_ = 0;   // Memory outside Lua.
  std::string answer_;
  std::vector<Query> queries_;
  std::vector<Write> writes_;
};

}  // namespace scriptd
