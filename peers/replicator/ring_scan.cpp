#include "peers/replicator/ring_scan.hpp"

#include <fmt/core.h>

#include "peers/common/items/replication.hpp"
#include "peers/common/items/topics.hpp"
#include "peers/common/ring/hash.hpp"

namespace replicator {

Xjob<> answer_ring_scan(PeerContext& peer, LinkPool& links, xseg::Request request) {
  using xseg::Status;
  constexpr std::string_view kRingChanged =
      "SERVER_ERROR the ring changed while its keys were listed. Ask again.";
  const std::shared_ptr<const ring::List> list = peer.view().list;
  if (!list) co_return peer.respond(std::move(request), Status::kUnavailable);
  const auto step = request.payload_as<items::ReplicationPayload>();
  if ((step.list_version != 0 && step.list_version != list->version) ||
      step.member >= list->members.size()) {
    co_return peer.respond(std::move(request), Status::kServerError, kRingChanged);
  }
  const ring::Contact& node = list->members[step.member].contact;
  const auto payload = xseg::Payload::of(step);
  const xseg::Command scan{.op = xseg::Op::kScan,
                           .length = static_cast<uint32_t>(request.room().size()),
                           .traffic = xseg::Traffic::kBulk};
  xseg::Result page;
  const ring::RangeSet ranges = list->mastered_by(step.member);
  if (ranges.empty()) {
    page = {.status = Status::kOk, .value = items::ScanPage(request.room()).finish(0)};
  } else if (step.member == peer.view().index) {
    const xseg::Submission submission{.command = scan, .room = scan.length, .payload = &payload};
    page = co_await peer.loop->calls().submit(submission);
  } else {
    page = co_await links.call(node.address, scan, step);
  }
  if (peer.view().version != list->version) {
    co_return peer.respond(std::move(request), Status::kServerError, kRingChanged);
  }
  if (page.status != Status::kOk || page.value.size() > request.room().size()) {
    co_return peer.respond(std::move(request), Status::kServerError,
                           fmt::format("SERVER_ERROR the node at {} did not list its keys: {}",
                                       node.address, name_of(page.status)));
  }
  // Keep the items in the member's own cells, which leaves out its backup copies.
  items::ScanPage own(request.room());
  const auto add_if_own = [&](const items::ScannedItem& item, std::string_view key) {
    if (ranges.contains(ring::hash_of(key))) own.add(item, key);
  };
  const std::string_view value = own.finish(items::ScanPage::read(page.value, add_if_own));
  peer.endpoint().respond(std::move(request), {.status = Status::kOk,
                                               .value = value,
                                               .cas = list->version,
                                               .number = list->members.size()});
}

}  // namespace replicator
