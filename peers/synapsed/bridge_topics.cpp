// How a Bridge answers the control topics of peers/common/links.

#include <fmt/core.h>

#include "peers/synapsed/bridge.hpp"
#include "xseg/run_on.hpp"

namespace synapsed {

// A command on a link of this thread takes effect before the job first waits, and so before any
// request that follows it.
xtypes::Xjob<> Bridge::answer_topic(xseg::Request request) {
  std::string answer;
  xseg::Status status = xseg::Status::kOk;
  const auto attempt = [&](const auto& step) {
    try {
      step();
    } catch (const xseg::Error& error) {
      status = xseg::Status::kMalformed;
      answer = error.what();
    }
  };
  links::BridgeCommand command;
  attempt([&] { command = links::BridgeCommand::of(request.key()); });
  if (command.verb != links::BridgeCommand::Verb::kList) {
    Bridge& owner = thread_of(command.link);
    const auto run = [&] { attempt([&] { owner.run_command(command); }); };
    co_await xseg::RunOn(owner.loop(), loop(), run);
  } else if (status == xseg::Status::kOk) {
    std::vector<links::Report> reports;
    for (const Bridge* const each : shared_.threads) {
      const auto add = [&] { each->add_reports(reports); };
      co_await xseg::RunOn(each->loop(), loop(), add);
    }
    std::ranges::sort(reports, {}, &links::Report::number);
    const char* const security = settings_.has_certificates() ? "certificates"
                                 : settings_.uses_tls()       ? "secret"
                                                              : "none";
    answer = json_of(settings_.name, security, reports);
  }
  respond(std::move(request), {status, answer});
}

void Bridge::run_command(const links::BridgeCommand& command) {
  using enum links::BridgeCommand::Verb;
  if (command.verb == kOpen) {
    open(command.link, command.target);
  } else if (command.verb == kClose) {
    close(command.link);
  } else if (const auto found = links_.find(command.link); found != links_.end()) {
    found->second.link.abandon_relayed_reads();
  }
  publish_health();
}

// Starts to dial a link. Like `close`, it is idempotent. Repeating it allows relayed requests
// again.
void Bridge::open(uint16_t number, const std::string& target) {
  if (const auto found = links_.find(number); found != links_.end()) {
    if (found->second.dialer && found->second.address == target)
      return found->second.link.allow_relayed();
    if (found->second.dialer || !found->second.sender.empty()) {
      throw xseg::Error(
          fmt::format("link {} leads to {}. Close it first, or choose another number.", number,
                      found->second.address));
    }
  }
  const auto [host, port] = settings_.parse_target(target);
  shared_.numbers.take(number);
  LinkState& state = add_link(number);
  state.address = target;
  state.dialer.emplace(keep_dialing(state, host, port));
}

void Bridge::close(uint16_t number) {
  const auto found = links_.find(number);
  if (found == links_.end()) return;
  shared_.numbers.unreserve(number);
  if (LinkConnection* const connection = found->second.connection) {
    connection->fail("it was closed by request");
    found->second.problem = connection->failure();  // So that `detach` does not log it.
    detach(*connection);
  }
  found->second.link.give_up();
  links_.erase(found);
  shared_.numbers.release(number);
}

void Bridge::add_reports(std::vector<links::Report>& reports) const {
  for (const auto& [number, state] : links_) {
    const Link& link = state.link;
    const LinkConnection* const connection = link.is_up() ? state.connection : nullptr;
    reports.push_back({number, state.dialer.has_value(), state.address, state.name, state.problem,
                       connection == nullptr && state.was_refused, link.in_flight(), link.waiting(),
                       connection != nullptr ? std::optional(connection->version()) : std::nullopt,
                       connection != nullptr ? connection->offset().seconds() : 0});
  }
}

}  // namespace synapsed
