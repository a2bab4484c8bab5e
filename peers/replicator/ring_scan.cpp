#include "peers/replicator/ring_scan.hpp"

#include <fmt/core.h>

#include "peers/common/items/replication.hpp"
#include "peers/common/ring/hash.hpp"

namespace replicator {
namespace {

// Nothing tells the replicator that a client has given up, so a new scan displaces the oldest.
constexpr size_t kMaxSuspendedScans = 256;
// A scan that waits for a new list answers with an empty page after this time.
constexpr std::chrono::milliseconds kScanPause{20};

bool holds_and_keeps(const ring::Cell& cell, size_t member) {
  return ring::contains(cell.holders, member) &&
         (!cell.is_moving() || ring::contains(cell.target, member));
}

}  // namespace

void RingScanner::Scan::follow(const ring::List& list) {
  if (list.version == version) return;
  const std::optional<size_t> index = list.find(member);
  // In versions that were skipped, a cell may have left the member and come back.
  const bool has_skipped = list.version > version + 1;
  ranges = ranges.intersection(list.ranges_where([&](const ring::Cell& cell) {
    return index && holds_and_keeps(cell, *index) && (!has_skipped || cell.changed <= version);
  }));
  version = list.version;
}

void RingScanner::Scan::pick_member(const ring::List& list) {
  const ring::RangeSet ready = unlisted.intersection(list.ranges_where(
      [](const ring::Cell& cell) { return holds_and_keeps(cell, cell.master()); }));
  if (ready.empty()) return;
  const size_t next = list.cell_of(ready.ranges().front().first).master();
  member = list.members[next].contact.token;
  ranges = ready.intersection(list.mastered_by(next));
  cursor = 0;
}

void RingScanner::Scan::take_page(std::string_view page, items::ScanPage& listed) {
  cursor = items::ScanPage::read(page, [&](const items::ScannedItem& item, std::string_view key) {
    if (ranges.contains(ring::hash_of(key))) listed.add(item, key);
  });
  if (cursor == 0) unlisted = unlisted.intersection(std::exchange(ranges, {}).complement());
}

Xjob<> RingScanner::answer(xseg::Request request) {
  using xseg::Status;
  const std::shared_ptr<const ring::List> list = peer_.view().list;
  if (!list || list->members.empty())
    co_return peer_.respond(std::move(request), Status::kUnavailable);
  std::optional<Scan> scan = resume(request.payload_as<items::ReplicationPayload>().cursor);
  if (!scan) {
    co_return peer_.respond(std::move(request), Status::kServerError,
                            "SERVER_ERROR the dump was lost, because a peer restarted or too many "
                            "other dumps began. Ask again.");
  }
  scan->follow(*list);
  if (scan->ranges.empty()) scan->pick_member(*list);

  items::ScanPage listed(request.room());
  bool must_wait = scan->ranges.empty();
  if (!must_wait) {
    const size_t member = *list->find(scan->member);
    const xseg::Result page = co_await read_page(member, scan->cursor, request.room().size());
    scan->follow(*peer_.view().list);
    if (page.status == Status::kOk && page.value.size() <= request.room().size()) {
      // A member with a newer list may have dropped cells. The page is then read again.
      must_wait = page.cas > scan->version;
      if (!must_wait) scan->take_page(page.value, listed);
    } else if (!scan->ranges.empty()) {
      co_return peer_.respond(
          std::move(request), Status::kServerError,
          fmt::format("SERVER_ERROR the node at {} did not list its keys: {}",
                      list->members[member].contact.address, name_of(page.status)));
    }
  }
  if (must_wait) co_await peer_.loop->sleep_for(kScanPause);
  const uint64_t cursor = scan->unlisted.empty() ? 0 : suspend(std::move(*scan));
  peer_.respond(std::move(request), Status::kOk, listed.finish(cursor));
}

Xjob<xseg::Result> RingScanner::read_page(size_t member, uint64_t cursor, size_t room) {
  const items::ReplicationPayload fields{.cursor = cursor};
  const xseg::Command command{.op = xseg::Op::kScan,
                              .length = static_cast<uint32_t>(room),
                              .traffic = xseg::Traffic::kBulk};
  if (member != peer_.view().index)
    co_return co_await links_.call(peer_.view().contact_of(member).address, command, fields);
  const auto payload = xseg::Payload::of(fields);
  const xseg::Submission submission{
      .command = command, .room = command.length, .payload = &payload};
  co_return co_await peer_.loop->calls().submit(submission);
}

uint64_t RingScanner::suspend(Scan scan) {
  if (suspended_.size() == kMaxSuspendedScans) suspended_.erase(suspended_.begin());
  // Cursors follow the clock, so that none of an earlier process is taken for one of these.
  last_cursor_ = std::max(last_cursor_ + 1, static_cast<uint64_t>(peer_.now().count()));
  suspended_.emplace(last_cursor_, std::move(scan));
  return last_cursor_;
}

std::optional<RingScanner::Scan> RingScanner::resume(uint64_t cursor) {
  if (cursor == 0) return Scan();
  auto found = suspended_.extract(cursor);
  return found ? std::optional(std::move(found.mapped())) : std::nullopt;
}

}  // namespace replicator
