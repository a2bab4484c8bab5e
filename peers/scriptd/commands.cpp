#include "peers/scriptd/commands.hpp"

#include "peers/scriptd/errands.hpp"

namespace scriptd {
namespace {

// The place of the first that has yet to see the command.
std::optional<size_t> next_hook(const Library::Hooks& hooks, const std::vector<size_t>& passed,
                                const xseg::Command& command) {
  for (size_t place = 0; place < hooks.size(); ++place) {
    const bool fits =
        command.op == xseg::Op::kFlush || command.key.starts_with(hooks[place].hook->prefix);
    if (fits && std::ranges::count(passed, place) == 0) return place;
  }
  return std::nullopt;
}

// A script's words become a line of the protocol.
std::string error_line(std::string_view start, std::string_view words) {
  std::string line = std::string(start).append(words);
  std::ranges::replace_if(
      line, [](unsigned char c) { return c < ' ' || c == 0x7f; }, ' ');
  return line;
}

// The task has succeeded afterwards, unless a hook stops it.
Xjob<> run_hooks(Workshop& shop, Task& task, Proposal& proposal) {
  const std::shared_ptr<const Library::Hooks> hooks = shop.library.hooks();
  std::vector<size_t> passed;
  task.ending.has_succeeded = true;
  while (task.ending.has_succeeded) {
    const std::optional<size_t> place = next_hook(*hooks, passed, proposal.command);
    if (!place) break;
    if (passed.empty()) shop.count(Counter::kHooked);
    passed.push_back(*place);
    const Library::Hooked& hooked = (*hooks)[*place];
    if (proposal.command.op == xseg::Op::kFlush) proposal.command.key = hooked.hook->prefix;
    Run run(hooked.script->interpreter(), shop.budget,
            {shop.loop.now_ns(), true, true, nullptr, &proposal});
    Script::start(run, *hooked.hook);
    Xjob<> waiting = see_through(shop, task, run);
    co_await waiting;
    if (task.ending.has_succeeded || task.ending.status != xseg::Status::kOk) continue;
    const bool is_refusal = run.state() == Run::State::kRefused;
    task.ending = {
        .status = xseg::Status::kServerError,
        .text = error_line(is_refusal ? "CLIENT_ERROR " : "SERVER_ERROR ", task.ending.text)};
  }
}

// Sends the command as this peer's own, and then makes the hooks' writes.
Xjob<> act_for(Workshop& shop, Task& task, xseg::Command command) {
  if (!has_key(command.op)) command.key = {};
  if (command.writes() || command.has(xseg::kCompete)) task.commit();
  Xjob<xseg::Result> asking = shop.ask(command);
  xseg::Result result = co_await asking;
  std::string value;
  const bool is_a_miss = result.status == xseg::Status::kNotFound && returns_value(command.op);
  if (!task.writes.empty() && (result.status == xseg::Status::kOk || is_a_miss)) {
    result.value = value = result.value;
    Xjob<> writing = make_writes(shop, task);
    co_await writing;
    if (!task.ending.has_succeeded) result = {task.ending.status};
  }
  shop.replies.send(std::move(*task.request), result, task.is_committed);
}

}  // namespace

Xjob<> serve_command(Workshop& shop, Task& task) {
  xseg::Request& request = *task.request;
  Proposal proposal{request.command(), shop.loop.now()};
  Xjob<> hooking = run_hooks(shop, task, proposal);
  co_await hooking;
  if (!task.ending.has_succeeded) {
    shop.count(Counter::kRefused);
    co_return shop.replies.send(std::move(request), {task.ending.status, task.ending.text}, false);
  }

  xseg::Command& command = proposal.command;
  const uint32_t options = shop.options_for(command.key);
  // A read that is passed on may be asked again, and so go through its hooks again.
  if (proposal.is_changed || !task.writes.empty() ||
      (task.is_committed && returns_value(command.op))) {
    command.options |= options;
    Xjob<> acting = act_for(shop, task, command);
    co_await acting;
    co_return;
  }
  request.ask_also(static_cast<xseg::Option>(options));
  if (options == 0) co_return shop.loop.endpoint().forward(std::move(request));
  co_await shop.calls.pass_on(request);
}

}  // namespace scriptd
