#pragma once

#include "peers/scriptd/limits.hpp"
#include "peers/scriptd/lua/interpreter.hpp"
#include "peers/scriptd/lua/meter.hpp"
#include "peers/scriptd/lua/scene.hpp"

namespace scriptd {

// One run of a method, a hook or a file, within a budget. Once it has ended or was released, it
// no longer uses its interpreter, so another thread may be using that while this is destroyed.
class Run {
 public:
  enum class State : uint8_t {
    kAsks,     // Answer its questions, and resume it.
    kPauses,   // Let others work, and resume it.
    kDone,     // With an answer.
    kRefused,  // The script itself gave the answer. Its changes are to be dropped.
    kFailed,   // The same, with an error for the answer.
  };

  // The first two outlive it.
  Run(Interpreter& interpreter, const Budget& budget, const Scene& scene);
  Run(const Run&) = delete;
  Run& operator=(const Run&) = delete;
  ~Run() { release(); }

  // Push a function and its arguments here, and then start.
  lua_State* stack() const { return coroutine_.state; }
  void start();
  void resume(int64_t now_ns);
  // Gives up a run that is waiting.
  void release();

  State state() const { return state_; }
  bool is_waiting() const { return state_ == State::kAsks || state_ == State::kPauses; }
  std::string& answer() { return answer_; }
  std::vector<Question>& questions() { return questions_; }
  std::vector<Write>& writes() { return writes_; }

  // The rest is for the functions that the script calls.
  static Run& of(lua_State* state) { return Interpreter::of(state).run(); }

  const Scene& scene() const { return scene_; }
  const Budget& budget() const { return budget_; }
  uint64_t instructions_left() const { return meter_.left(); }
  // These two stop the run if it is over its budget. The second counts memory outside Lua.
  void spend(uint64_t instructions);
  void hold(size_t bytes);
  // Stops it for good. No `pcall` keeps it going.
  [[noreturn]] void stop(State state, std::string answer);
  [[noreturn]] void fail(std::string_view kind, std::string_view cause);
  // Pushes a table that is the run's own, and says so. Without `makes`, only if it has one.
  bool push_scratch(bool makes);

 private:
  static void on_stride(lua_State* state, lua_Debug* event);

  void step(int arguments);
  void note_error(int status);

  Interpreter& interpreter_;
  const Budget& budget_;
  Scene scene_;
  Interpreter::Coroutine coroutine_;
  Meter meter_;
  State state_ = State::kDone;
  bool is_stopped_ = false;
  int scratch_ = LUA_NOREF;
  size_t grown_ = 0;  // By how much Lua's memory grew while this ran.
  size_t held_ = 0;
  std::string answer_;
  std::vector<Question> questions_;
  std::vector<Write> writes_;
};

}  // namespace scriptd
