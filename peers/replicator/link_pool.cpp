#include "peers/replicator/link_pool.hpp"

#include <fmt/core.h>

#include "peers/replicator/wire.hpp"
#include "xseg/log.hpp"

namespace replicator {
namespace {

using namespace std::chrono_literals;
using links::BridgeCommand;
using links::kNowhere;
using xseg::Traffic;

// Timeouts allow for a network as slow as 10 MB/s.
constexpr Time kTimePerByte = 100ns;
constexpr Time kCheckInterval = 20ms;

}  // namespace

uint16_t LinkPool::prepare_send(Link& link, const std::string& address, Traffic traffic,
                                size_t bytes) {
  const Time now = link.last_use = peer_.now();
  const bool may_reopen = now >= link.may_reopen_at && link.load(Traffic::kClient).in_flight == 0;
  Link::Load& load = link.load(traffic);
  if (load.in_flight++ == 0) load.since = now;
  load.since += kTimePerByte * bytes;
  if (!has_adopted_ || (link.has_hung && traffic == Traffic::kClient)) return kNowhere;
  if (link.number == 0) {
    for (link.number = 1; !numbers_.insert(link.number).second;) ++link.number;
  }
  if (!link.is_open && !link.is_opening && may_reopen) {
    link.is_open = link.is_opening = link.needs_closing = true;
    link.may_reopen_at = now + 100ms;
    to_open_.push_back(address);
  }
  return link.number;
}

void LinkPool::open_links() {
  for (const std::string& address : std::exchange(to_open_, {}))
    peer_.loop->spawn(open(to(address), address));
}

Xjob<> LinkPool::open(Link& link, std::string address) const {
  co_await control(link, BridgeCommand::Verb::kOpen, address);
  link.is_opening = false;
  for (const std::function<void()>& send : std::exchange(link.held, {})) send();
}

void LinkPool::on_read_sent(Link& link, size_t room) {
  if (link.reads.in_flight++ == 0) link.reads.since = peer_.now();
  link.largest_room = std::max(link.largest_room, room);
  has_reads_ = true;
}

// After a failure the link is opened again, because the bridge may have restarted or lost the
// connection.
void LinkPool::on_reply(Link& link, Traffic traffic, xseg::Status status) const {
  Link::Load& load = link.load(traffic);
  if (--load.in_flight == 0 && traffic == Traffic::kClient) link.largest_room = 0;
  load.since = peer_.now();
  const bool has_failed = status == xseg::Status::kUnavailable || status == xseg::Status::kNoRoute;
  link.is_open &= !has_failed;
  if (traffic != Traffic::kControl) return;
  link.is_reachable = !has_failed;
  link.has_hung &= has_failed;
}

Xjob<xseg::Result> LinkPool::call(const std::string& address, xseg::Command command,
                                  items::ReplicationPayload fields) {
  Link& link = to(address);
  command.link = prepare_send(link, address, command.traffic, command.value.size());
  open_links();
  const auto payload = xseg::Payload::of(fields);
  // A scan changes nothing, and is answered as if a client had asked for it.
  const bool is_fenced = command.op != xseg::Op::kScan;
  const xseg::Submission submission{
      .command = command,
      .room = command.length,
      .way = xseg::Way::kRemote,
      .payload = &payload,
      .fencing_token = is_fenced ? wire::FencingToken::of(*peer_.view().list).bits : 0};
  const Time sent_at = peer_.now();
  const xseg::Result result = co_await peer_.loop->calls().submit(submission);
  // The loop has not begun its turn, which reads the clock.
  peer_.time = std::max(peer_.time, Time(peer_.loop->now_ns()));
  if (command.traffic == Traffic::kControl && result.status == xseg::Status::kOk) {
    // The cap keeps one stall from counting as distance.
    const Time took = std::min<Time>(peer_.now() - sent_at, 2 * link.round_trip + 20ms);
    link.round_trip = (link.round_trip + took) / 2;
  }
  on_reply(link, command.traffic, result.status);
  co_return result;
}

void LinkPool::disconnect(const std::string& address) {
  if (const auto found = links_.find(address); found != links_.end()) close(found->second);
}

bool LinkPool::is_reachable(const std::string& address) const {
  const auto found = links_.find(address);
  return found == links_.end() || found->second.is_reachable;
}

void LinkPool::on_turn() {
  const Time now = peer_.now();
  open_links();
  is_check_planned_ = has_reads_;
  if (has_reads_) peer_.loop->wake_by(next_check_.count());
  if (now < next_check_) return;
  has_reads_ = is_check_planned_ = false;
  next_check_ = now + kCheckInterval;
  if (const View& view = peer_.view(); std::exchange(listed_in_, view.version) != view.version) {
    listed_.clear();
    for (const ring::Contact& node : view.list->contacts()) listed_[node.address] = false;
    for (const ring::Member& member : view.list->members) {
      if (member.is_live()) listed_[member.contact.address] = true;
    }
  }
  for (auto entry = links_.begin(); entry != links_.end();) {
    auto& [address, link] = *entry;
    bool is_idle = !listed_.contains(address) && now > link.last_use + 500ms;
    for (const Traffic traffic :
         {Traffic::kClient, Traffic::kControl, Traffic::kCopy, Traffic::kBulk}) {
      const Link::Load& load = link.load(traffic);
      is_idle &= load.in_flight == 0;
      if (load.in_flight == 0 || now < load.since + timeout_for(address, traffic)) continue;
      link.has_hung = true;
      close(link);
    }
    if (link.reads.in_flight != 0) {
      has_reads_ = is_check_planned_ = true;
      peer_.loop->wake_by(next_check_.count());
      abandon_late_reads(link);
    }
    if (is_idle && !link.needs_closing) {
      numbers_.erase(link.number);
      entry = links_.erase(entry);
      continue;
    }
    if (is_idle) close(link);
    ++entry;
  }
}

void LinkPool::abandon_late_reads(Link& link) const {
  if (!read_timeout_ || link.has_hung || !link.needs_closing) return;
  const Time allowed = *read_timeout_ + 2 * link.round_trip + kTimePerByte * link.largest_room;
  if (peer_.now() < std::max(link.reads.since, link.load(Traffic::kClient).since) + allowed) return;
  link.has_hung = true;
  peer_.loop->spawn(control(link, BridgeCommand::Verb::kAbandonReads));
}

// How long a traffic class may make no progress. A member may keep a request waiting for the op
// timeout. Any other node answers at once, or is gone.
Time LinkPool::timeout_for(const std::string& address, Traffic traffic) const {
  const Time lease = peer_.view().list ? Time(peer_.view().list->rules.lease) : op_timeout_;
  const auto listed = listed_.find(address);
  if (listed == listed_.end()) return lease;
  return listed->second || traffic != Traffic::kBulk ? op_timeout_ + lease : 2 * lease;
}

xseg::Calls::Call LinkPool::ask_bridge(const xseg::Command& command) const {
  return peer_.loop->calls().submit({.command = command, .room = 1024, .way = xseg::Way::kRemote});
}

Xjob<> LinkPool::adopt_old_links() {
  const std::string topic = BridgeCommand().topic();
  const xseg::Command list_links{.op = xseg::Op::kControl, .key = topic};
  std::optional<std::vector<links::Report>> reports;
  for (;;) {
    const xseg::Result answer = co_await ask_bridge(list_links);
    reports = links::reports_in(answer.value);
    if (reports) break;
    co_await peer_.loop->sleep_for(kCheckInterval);
  }
  has_adopted_ = true;
  for (const links::Report& report : *reports) {
    // Link 0 is left alone, because the frontend and other peers use it.
    if (!report.was_dialed || report.number == 0) continue;
    numbers_.insert(report.number);
    Link& link = to(report.address);
    link.number = report.number;
    link.needs_closing = true;
    link.last_use = peer_.now();
  }
}

void LinkPool::close(Link& link) {
  open_links();  // So that the bridge gets the commands in order.
  if (!std::exchange(link.needs_closing, false)) return;
  link.is_open = false;
  link.may_reopen_at = {};
  peer_.loop->spawn(control(link, BridgeCommand::Verb::kClose));
}

Xjob<> LinkPool::control(Link& link, BridgeCommand::Verb verb, std::string target) const {
  const std::string topic = BridgeCommand{verb, link.number, std::move(target)}.topic();
  Link::Load& load = link.load(Traffic::kControl);
  if (load.in_flight++ == 0) load.since = peer_.now();
  const xseg::Command command{.op = xseg::Op::kControl, .key = topic, .link = link.number};
  const xseg::Result result = co_await ask_bridge(command);
  --load.in_flight;
  if (result.status == xseg::Status::kMalformed && !std::exchange(link.has_warned, true)) {
    xseg::log(xseg::Level::kWarning,
              fmt::format("the bridge refuses {}: {}", xseg::quoted(topic), result.value));
  }
}

}  // namespace replicator
