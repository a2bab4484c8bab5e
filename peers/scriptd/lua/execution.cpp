#include "peers/scriptd/lua/execution.hpp"

#include <cassert>

#include <fmt/core.h>

#include "peers/scriptd/errors.hpp"
#include "xseg/command_line.hpp"

namespace scriptd {
namespace {

// The memory of one Lua state is limited to this many budgets. That covers its waiting executions,
// and what it keeps between executions.
constexpr size_t kBudgetsOfAScript = 4;

std::string out_of_memory(const Budget& budget) {
  return "it needs more memory than --lua-memory, which is " + xseg::size_text(budget.memory);
}

}  // namespace

Execution::Execution(Interpreter& interpreter, const Budget& budget, const Scope& scope)
    : interpreter_(interpreter),
      budget_(budget),
      scope_(scope),
      coroutine_(interpreter.acquire()),
      meter_(budget.instructions) {}

void Execution::release() {
  if (stack() == nullptr) return;
  luaL_unref(interpreter_.state(), LUA_REGISTRYINDEX, scratch_);
  interpreter_.release(std::exchange(coroutine_, {}), state_ == State::kDone);
  queries_.clear();
}

void Execution::start() {
  lua_sethook(stack(), on_stride, LUA_MASKCOUNT, BudgetMeter::kStride);
  step(lua_gettop(stack()) - 1);
}

void Execution::resume(int64_t now_ns) {
  assert(is_waiting());
  scope_.now_ns = now_ns;
  meter_.begin_slice();
  step(0);
}

void Execution::spend(uint64_t instructions) {
  if (meter_.spend(instructions)) return;
  fail(errors::kBudget, fmt::format("it needs more {}than --lua-instructions, which is {}",
                                    meter_.is_out_of_time() ? "time " : "", budget_.instructions));
}

void Execution::hold(size_t bytes) {
  held_ += bytes;
  if (held_ > budget_.memory) fail(errors::kBudget, out_of_memory(budget_));
}

void Execution::stop(State state, std::string answer) {
  if (!std::exchange(is_stopped_, true)) {
    state_ = state;
    answer_ = std::move(answer);
  }
  lua_sethook(stack(), on_stride, LUA_MASKCOUNT, 1);
  lua_pushnil(stack());
  lua_error(stack());
  std::abort();
}

void Execution::fail(std::string_view kind, std::string_view cause) {
  stop(State::kFailed, errors::text(kind, cause));
}

bool Execution::push_scratch(bool creates) {
  if (scratch_ == LUA_NOREF) {
    if (!creates) return false;
    lua_newtable(stack());
    scratch_ = luaL_ref(stack(), LUA_REGISTRYINDEX);
  }
  lua_rawgeti(stack(), LUA_REGISTRYINDEX, scratch_);
  return true;
}

void Execution::on_stride(lua_State* state, lua_Debug* /*event*/) {
  Execution& exec = of(state);
  if (exec.is_stopped_) exec.stop(exec.state_, {});
  exec.spend(BudgetMeter::kStride);
  if (!exec.meter_.is_slice_over() || lua_isyieldable(state) == 0) return;
  exec.state_ = State::kPaused;
  lua_yield(state, 0);
}

void Execution::step(int arguments) {
  const size_t before = interpreter_.used();
  const size_t allowed = budget_.memory - std::min(budget_.memory, grown_ + held_);
  interpreter_.set_current(this, std::min(before + allowed, kBudgetsOfAScript * budget_.memory));
  state_ = State::kQuerying;
  int results = 0;
  const int status = lua_resume(stack(), nullptr, arguments, &results);
  interpreter_.set_current(nullptr, SIZE_MAX);
  grown_ = std::max(grown_ + interpreter_.used(), before) - before;
  if (is_stopped_) return release();
  if (status == LUA_YIELD) return;
  state_ = status == LUA_OK ? State::kDone : State::kFailed;
  if (status == LUA_OK) {
    lua_settop(stack(), 0);
  } else if (status == LUA_ERRMEM) {
    answer_ = errors::text(errors::kBudget, out_of_memory(budget_));
  } else {
    const bool is_text = lua_type(stack(), -1) == LUA_TSTRING;
    answer_ =
        errors::text(errors::kScript, is_text ? text_at(stack(), -1) : "an error with no text");
  }
  release();
}

}  // namespace scriptd
