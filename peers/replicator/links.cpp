#include "peers/replicator/links.hpp"

#include <fmt/core.h>

#include "peers/common/links/topics.hpp"
#include "peers/replicator/wire.hpp"
#include "xseg/log.hpp"

namespace replicator {
namespace {

using namespace std::chrono_literals;
using links::BridgeCommand;
using links::kNowhere;
using xseg::Traffic;

// The least that a network is taken to carry.
constexpr Time kTimeForAByte = 100ns;

}  // namespace

Links::Links(Workshop& shop, Time patience) : shop_(shop), patience_(patience) {}

Links::Link& Links::to(const std::string& address) { return links_[address]; }

uint16_t Links::note_sent(Link& link, const std::string& address, Traffic traffic, size_t bytes) {
  const Time now = link.last_use_ = shop_.now();
  const bool may_reopen = now >= link.may_reopen_at_ && link.out(Traffic::kClient) == 0;
  Link::Load& load = link.loads_[static_cast<size_t>(traffic)];
  if (load.out++ == 0) load.since = now;
  load.since += kTimeForAByte * bytes;
  if (stage_ != Stage::kReady || (link.has_hung_ && traffic == Traffic::kClient)) return kNowhere;
  if (link.number_ == 0) {
    for (link.number_ = 1; !numbers_.insert(link.number_).second;) ++link.number_;
  }
  if (!link.is_open_ && may_reopen) {
    link.is_open_ = link.needs_closing_ = true;
    link.may_reopen_at_ = now + 100ms;
    shop_.loop.spawn(
        order(link, BridgeCommand{BridgeCommand::Verb::kOpen, link.number_, address}.topic()));
  }
  return link.number_;
}

// The bridge may be a new one, which lacks the link. Or it has lost a connection.
void Links::note_back(Link& link, Traffic traffic, xseg::Status status) const {
  Link::Load& load = link.loads_[static_cast<size_t>(traffic)];
  --load.out;
  load.since = shop_.now();
  const bool has_failed = status == xseg::Status::kUnavailable || status == xseg::Status::kNoRoute;
  link.is_open_ &= !has_failed;
  if (traffic != Traffic::kControl) return;
  link.is_in_reach_ = !has_failed;
  link.has_hung_ &= has_failed;
}

Xjob<xseg::Result> Links::post(const std::string& address, xseg::Command command,
                               items::ReplicationPayload fields) {
  Link& link = to(address);
  command.link = note_sent(link, address, command.traffic, command.value.size());
  const auto payload = xseg::Payload::of(fields);
  const xseg::Submission submission{.command = command,
                                    .room = command.length,
                                    .way = xseg::Way::kRemote,
                                    .payload = &payload,
                                    .fencing_token = wire::Pass::of(*shop_.view().list).bits};
  const xseg::Result result = co_await shop_.loop.calls().submit(submission);
  note_back(link, command.traffic, result.status);
  co_return result;
}

void Links::hang_up(const std::string& address) {
  if (const auto found = links_.find(address); found != links_.end()) close(found->second);
}

bool Links::is_in_reach(const std::string& address) const {
  const auto found = links_.find(address);
  return found == links_.end() || found->second.is_in_reach_;
}

void Links::tend() {
  const Time now = shop_.now();
  if (now < next_look_) return;
  next_look_ = now + 50ms;
  if (stage_ == Stage::kToAdopt) shop_.loop.spawn(adopt_old_links());
  if (const View& view = shop_.view(); std::exchange(listed_in_, view.version) != view.version) {
    listed_.clear();
    for (const ring::Contact& node : view.list->contacts()) listed_[node.address] = false;
    for (const ring::Member& member : view.list->members) listed_[member.contact.address] = true;
  }
  for (auto entry = links_.begin(); entry != links_.end();) {
    auto& [address, link] = *entry;
    bool is_idle = !listed_.contains(address) && now > link.last_use_ + 500ms;
    for (const Traffic traffic :
         {Traffic::kClient, Traffic::kControl, Traffic::kCopy, Traffic::kBulk}) {
      const Link::Load& load = link.loads_[static_cast<size_t>(traffic)];
      is_idle &= load.out == 0;
      if (load.out == 0 || now < load.since + patience_for(address, traffic)) continue;
      link.has_hung_ = true;
      close(link);
    }
    if (is_idle && !link.needs_closing_) {
      numbers_.erase(link.number_);
      entry = links_.erase(entry);
      continue;
    }
    if (is_idle) close(link);
    ++entry;
  }
}

// A member may keep a request waiting. Any other node answers at once, or has gone.
Time Links::patience_for(const std::string& address, Traffic traffic) const {
  const Time lease = shop_.view().list ? Time(shop_.view().list->rules.lease) : patience_;
  const auto listed = listed_.find(address);
  if (listed == listed_.end()) return lease;
  return listed->second || traffic != Traffic::kBulk ? patience_ + lease : 2 * lease;
}

xseg::Calls::Call Links::ask_bridge(const xseg::Command& command) {
  return shop_.loop.calls().submit({.command = command, .room = 1024, .way = xseg::Way::kRemote});
}

// Link 0 is for others.
Xjob<> Links::adopt_old_links() {
  stage_ = Stage::kAdopting;
  const std::string topic = BridgeCommand().topic();
  const xseg::Command question{.op = xseg::Op::kControl, .key = topic};
  const xseg::Result answer = co_await ask_bridge(question);
  const std::optional<std::vector<links::Report>> reports = links::reports_in(answer.value);
  stage_ = reports ? Stage::kReady : Stage::kToAdopt;
  if (!reports) co_return;
  for (const links::Report& report : *reports) {
    if (!report.was_dialed || report.number == 0) continue;
    numbers_.insert(report.number);
    Link& link = to(report.address);
    link.number_ = report.number;
    link.needs_closing_ = true;
    link.last_use_ = shop_.now();
  }
}

void Links::close(Link& link) {
  if (!std::exchange(link.needs_closing_, false)) return;
  link.is_open_ = false;
  link.may_reopen_at_ = {};
  shop_.loop.spawn(order(link, BridgeCommand{BridgeCommand::Verb::kClose, link.number_}.topic()));
}

Xjob<> Links::order(Link& link, std::string topic) {
  Link::Load& load = link.loads_[static_cast<size_t>(Traffic::kControl)];
  if (load.out++ == 0) load.since = shop_.now();
  const xseg::Command command{.op = xseg::Op::kControl, .key = topic};
  const xseg::Result result = co_await ask_bridge(command);
  --load.out;
  if (result.status == xseg::Status::kMalformed && !std::exchange(link.has_complained_, true)) {
    xseg::log(xseg::Level::kWarning,
              fmt::format("the bridge refuses {}: {}", xseg::quoted(topic), result.value));
  }
}

}  // namespace replicator
