#include "peers/scriptd/lua/run.hpp"

#include <fmt/core.h>

#include "peers/scriptd/errors.hpp"
#include "xseg/command_line.hpp"

namespace scriptd {
namespace {

// What all of one script may hold, in budgets: its runs that wait, and what it keeps between runs.
constexpr size_t kBudgetsOfAScript = 4;

std::string lack_of_memory(const Budget& budget) {
  return "it needs more memory than --lua-memory, which is " + xseg::size_text(budget.memory);
}

}  // namespace

Run::Run(Interpreter& interpreter, const Budget& budget, const Scene& scene)
    : interpreter_(interpreter),
      budget_(budget),
      scene_(scene),
      coroutine_(interpreter.lend()),
      meter_(budget.instructions) {}

void Run::release() {
  if (stack() == nullptr) return;
  luaL_unref(interpreter_.state(), LUA_REGISTRYINDEX, scratch_);
  interpreter_.take_back(std::exchange(coroutine_, {}), state_ == State::kDone);
  questions_.clear();
}

void Run::start() {
  lua_sethook(stack(), on_stride, LUA_MASKCOUNT, Meter::kStride);
  step(lua_gettop(stack()) - 1);
}

void Run::resume(int64_t now_ns) {
  assert(is_waiting());
  scene_.now_ns = now_ns;
  meter_.begin_slice();
  step(0);
}

void Run::spend(uint64_t instructions) {
  if (meter_.spend(instructions)) return;
  fail(errors::kBudget, fmt::format("it needs more {}than --lua-instructions, which is {}",
                                    meter_.is_out_of_time() ? "time " : "", budget_.instructions));
}

void Run::hold(size_t bytes) {
  held_ += bytes;
  if (held_ > budget_.memory) fail(errors::kBudget, lack_of_memory(budget_));
}

void Run::stop(State state, std::string answer) {
  if (!std::exchange(is_stopped_, true)) {
    state_ = state;
    answer_ = std::move(answer);
  }
  lua_sethook(stack(), on_stride, LUA_MASKCOUNT, 1);
  lua_pushnil(stack());
  lua_error(stack());
  std::abort();
}

void Run::fail(std::string_view kind, std::string_view cause) {
  stop(State::kFailed, errors::text(kind, cause));
}

bool Run::push_scratch(bool makes) {
  if (scratch_ == LUA_NOREF) {
    if (!makes) return false;
    lua_newtable(stack());
    scratch_ = luaL_ref(stack(), LUA_REGISTRYINDEX);
  }
  lua_rawgeti(stack(), LUA_REGISTRYINDEX, scratch_);
  return true;
}

void Run::on_stride(lua_State* state, lua_Debug* /*event*/) {
  Run& run = of(state);
  if (run.is_stopped_) run.stop(run.state_, {});
  run.spend(Meter::kStride);
  if (!run.meter_.has_had_its_slice() || lua_isyieldable(state) == 0) return;
  run.state_ = State::kPauses;
  lua_yield(state, 0);
}

void Run::step(int arguments) {
  const size_t before = interpreter_.used();
  const size_t allowed = budget_.memory - std::min(budget_.memory, grown_ + held_);
  interpreter_.enter(*this, std::min(before + allowed, kBudgetsOfAScript * budget_.memory));
  state_ = State::kAsks;
  int results = 0;
  const int status = lua_resume(stack(), nullptr, arguments, &results);
  interpreter_.leave();
  grown_ = std::max(grown_ + interpreter_.used(), before) - before;
  if (!is_stopped_) {
    if (status == LUA_YIELD) return;
    if (status == LUA_OK) {
      state_ = State::kDone;
      lua_settop(stack(), 0);
    } else {
      note_error(status);
    }
  }
  release();
}

void Run::note_error(int status) {
  state_ = State::kFailed;
  if (status == LUA_ERRMEM) {
    answer_ = errors::text(errors::kBudget, lack_of_memory(budget_));
  } else {
    const bool is_text = lua_type(stack(), -1) == LUA_TSTRING;
    answer_ =
        errors::text(errors::kScript, is_text ? text_at(stack(), -1) : "an error with no text");
  }
}

}  // namespace scriptd
