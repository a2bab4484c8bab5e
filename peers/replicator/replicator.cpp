#include "peers/replicator/replicator.hpp"

#include <csignal>

#include "peers/common/ring/hash.hpp"
#include "peers/common/ring/topics.hpp"
#include "peers/replicator/health_counters.hpp"
#include "peers/replicator/membership_log.hpp"
#include "peers/replicator/reports.hpp"
#include "peers/replicator/wire.hpp"
#include "xseg/log.hpp"
#include "xseg/routes.hpp"
#include "xseg/tables.hpp"

namespace replicator {
namespace {

xseg::Seconds seconds_of(Time time) {
  return static_cast<xseg::Seconds>(time / std::chrono::seconds(1));
}

}  // namespace

void Replicator::on_start() {
  peer_.loop = &loop();
  add_table(loop());
  read_clock();
}

// The loop's time may be from before this round's requests arrived, which would make a lease seem
// to last longer.
Time Replicator::read_clock() { return peer_.time = Time(loop().binding().segment().now_ns()); }

bool Replicator::may_start_node() const {
  if (was_bypassed_) return false;
  if (file_.has_node()) return true;
  const xseg::Control& control = loop().binding().control();
  const xseg::RunId bridge = live_run_of(control, find_port(control, options_.remote));
  return bridge != xseg::RunId::kNone &&
         control.runs[raw(bridge)].state.load().phase == xseg::RunPhase::kServing &&
         xseg::Routes(control).is_plugged(control, loop().binding().record().port);
}

bool Replicator::prepare_node() {
  std::optional<Node>& node = peer_.node;
  const Time now = read_clock();
  if (was_bypassed_ || (!node && !may_start_node())) return false;
  if (!node) {
    gate_.publish(loop().binding(), options_.node.elasticity.is_on());
    const NodeMemory memory = file_.memory(gate_.file());
    node.emplace(static_cast<Host&>(*this), memory, options_.node, now, file_.list());
    loop().spawn(links_.adopt_old_links());
  }
  node->begin_round(now, seconds_of(now));
  return true;
}

bool Replicator::submit_to_node_for(RequestTable& table) {
  const std::lock_guard lock(peer_.mutex);
  if (!peer_.node) {
    if (!may_start_node()) return table.refuse_new_requests(), true;
    return loop().wake(), false;
  }
  const Time now = read_clock();
  peer_.node->advance_time(now, seconds_of(now));
  table.submit_to_node(!was_bypassed_);
  table.take_decisions();
  if (peer_.node->needs_round() || links_.needs_turn() || retire_by_ != Time::max()) loop().wake();
  return true;
}

void Replicator::serve_own_requests() {
  RequestTable& table = tables_.front();
  table.submit_to_node(!was_bypassed_);
  table.take_decisions();
  table.apply_decisions();
}

void Replicator::on_requests(std::span<xseg::Request> requests) {
  const bool has_node = prepare_node();
  for (xseg::Request& request : requests) {
    if (has_node) {
      dispatch(std::move(request));
    } else if (request.op() == xseg::Op::kControl && request.key() == ring::kLeaveTopic) {
      respond(std::move(request), xseg::Status::kOk);
    } else if (request.op() == xseg::Op::kControl && request.key() == xseg::kReportTopic) {
      respond(std::move(request),
              {xseg::Status::kOk, R"({"waits": "to be plugged in, with its bridge running"})"});
    } else {
      respond(std::move(request), xseg::Status::kUnavailable);
    }
  }
}

void Replicator::dispatch(xseg::Request request) {
  if (request.is_on_item() || is_flush(request.op()))
    return tables_.front().on_request(std::move(request));
  serve_own_requests();  // So that this request does not overtake them.
  const wire::FencingToken token = wire::FencingToken::of_sender(request, loop().endpoint());
  if (!token.is_accepted_by(peer_.view().list.get()))
    return respond(std::move(request), xseg::Status::kUnavailable);
  const bool is_remote = token.bits != 0;
  if (is_remote) request.mark_checked();
  if (is_remote && request.traits().family() == xseg::Family::kReplication) {
    rpc_.on_request(std::move(request));
  } else if (request.op() == xseg::Op::kScan) {
    loop().spawn(stats_.answer_scan(std::move(request)));
  } else if (request.op() == xseg::Op::kScanRing) {
    loop().spawn(scanner_.answer(std::move(request)));
  } else if (request.op() == xseg::Op::kControl) {
    answer_topic(std::move(request));
  } else {
    forward(std::move(request));
  }
}

void Replicator::answer_topic(xseg::Request request) {
  const std::string_view topic = request.key();
  if (topic == items::kStatsTopic) {
    stats_.answer_stats(std::move(request));
  } else if (topic == ring::kLeaveTopic) {
    respond(std::move(request), leave_.request_leave());
  } else if (topic == ring::kSplitTopic && options_.provisioner.empty()) {
    respond(std::move(request), {xseg::Status::kDenied, "it has no --provisioner"});
  } else if (topic == ring::kSplitTopic) {
    peer_.node->request_split();
    respond(std::move(request), xseg::Status::kOk);
  } else {
    answer_report_topic(peer_, links_, cache_, std::move(request));
  }
}

void Replicator::on_return(xseg::Request reply) {
  if (reply.is_on_item() || is_flush(reply.op()))
    return tables_.front().on_return(std::move(reply));
  pass_back(std::move(reply));
}

bool Replicator::on_turn() {
  const bool has_node = prepare_node();
  if (peer_.node) serve_own_requests();
  if (has_node) {
    store_.on_turn();
    loop().wake_by(peer_.node->end_round().count());
    serve_own_requests();
    links_.on_turn();
    marks_.on_turn();
    leave_.on_turn();
  } else {
    // Poll, because nothing wakes the loop when the bridge starts to serve.
    loop().wake_by(loop().now_ns() + kRetryDelay.count());
  }
  for (RequestTable& table : tables_) table.wake_if_needed();
  const auto is_idle = [](const RequestTable& table) {
    return table.is_retired() && table.local_ops() == 0;
  };
  if (peer_.now() >= retire_by_ ||
      (retire_by_ != Time::max() && std::ranges::all_of(tables_, is_idle)))
    stop_process();
  return false;
}

// A replaced process no longer hears other nodes, so it must stop before it takes them for dead.
void Replicator::on_retire() {
  const std::lock_guard lock(peer_.mutex);
  retire_by_ = read_clock() + options_.node.rules.lease / 4;
  tables_.front().retire();
}

void Replicator::retire(RequestTable& table) {
  const std::lock_guard lock(peer_.mutex);
  table.retire();
  loop().wake();
}

bool Replicator::has_live_node() {
  const std::lock_guard lock(peer_.mutex);
  return may_start_node();
}

void Replicator::save_list(const std::shared_ptr<const ring::List>& list) {
  const std::shared_ptr<const ring::List> old = std::exchange(saved_list_, list);
  write_list();
  if (!old && list->version == 1 && list->ring == file_.token()) {
    xseg::log(xseg::Level::kWarning,
              "there was no ring in the store, so this node has founded one");
  } else if (!old && list->rules != options_.node.rules) {
    log_other_rules(options_.node.rules, list->rules);
  }
  if (old) log_membership_changes(peer_, *old, *list);
  publish_health(peer_, links_, *list);
}

void Replicator::allow_direct_reads(const ring::RangeSet& keys, Time until) {
  if (keys == open_keys_) return gate_.keep_open(until.count());
  open_keys_ = keys;
  std::vector<xseg::Gate::Range> ranges;
  const Hash answered_here = ring::hash_of(ring::kElastiCacheKey);
  for (const ring::Range range : keys.ranges()) {
    if (range.first < answered_here)
      ranges.push_back({range.first, std::min(range.last, answered_here - 1)});
    if (range.last > answered_here)
      ranges.push_back({std::max(range.first, answered_here + 1), range.last});
  }
  gate_.open(ranges, until.count());
}

void Replicator::write_list() {
  try {
    file_.save_list(*saved_list_);
    is_list_unwritten_ = false;
  } catch (const xseg::Error& error) {
    if (std::exchange(is_list_unwritten_, true)) return;
    xseg::log(xseg::Level::kWarning,
              std::string("for now, a restarted replicator would need the ring's store: ") +
                  error.what());
  }
}

void Replicator::on_tick() {
  if (is_list_unwritten_) write_list();
  if (saved_list_) publish_health(peer_, links_, *saved_list_);
}

void Replicator::on_bypassed() {
  const std::lock_guard lock(peer_.mutex);
  allow_direct_reads({}, {});
  file_.end_node();
  if (!peer_.node || std::exchange(was_bypassed_, true)) return;
  if (!peer_.node->has_left())
    xseg::log(xseg::Level::kWarning, "to the ring this node has died, so its replicator stops");
  loop().post([this] { loop().spawn(stop_after_bypass()); });
}

// If the ring has other members, they keep writing to the keys that this cache has copies of. So
// the cache is emptied first.
Xjob<> Replicator::stop_after_bypass() {
  const bool has_other_members = saved_list_ && saved_list_->members.size() > 1;
  if (has_other_members) co_await cache_.call(xseg::Op::kFlush);
  stop_process();
}

void Replicator::stop_process() {
  if (!std::exchange(is_stopping_, true)) ::kill(::getpid(), SIGTERM);
}

}  // namespace replicator
