#include "peers/replicator/ring_scan.hpp"

#include <fmt/core.h>

#include "peers/common/items/topics.hpp"
#include "peers/common/ring/hash.hpp"

namespace replicator {
namespace {

constexpr std::string_view kRingChanged =
    "SERVER_ERROR the ring changed while its keys were listed. Ask again.";

// Leaves out the copies of other members' items.
std::string_view keep_range(std::string_view page, ring::Range range, std::span<char> room) {
  items::ScanPage kept(room);
  return kept.finish(
      items::ScanPage::read(page, [&](const items::ScannedItem& item, std::string_view key) {
        if (range.contains(ring::hash_of(key))) kept.add(item, key);
      }));
}

}  // namespace

Xjob<> answer_ring_scan(Workshop& shop, Links& links, xseg::Request request) {
  using xseg::Status;
  const std::shared_ptr<const ring::List> list = shop.view().list;
  if (!list) co_return shop.respond(std::move(request), Status::kUnavailable);
  const auto step = request.payload_as<items::ReplicationPayload>();
  if ((step.list_version != 0 && step.list_version != list->version) ||
      step.member >= list->members.size()) {
    co_return shop.respond(std::move(request), Status::kServerError, kRingChanged);
  }
  const ring::Contact& node = list->members[step.member].contact;
  const auto payload = xseg::Payload::of(step);
  const xseg::Command scan{.op = xseg::Op::kScan,
                           .length = static_cast<uint32_t>(request.room().size()),
                           .traffic = xseg::Traffic::kBulk};
  xseg::Result page;
  if (node.token == token_of(shop.view().self)) {
    const xseg::Submission submission{.command = scan, .room = scan.length, .payload = &payload};
    page = co_await shop.loop.calls().submit(submission);
  } else {
    page = co_await links.post(node.address, scan, step);
  }
  if (shop.view().version != list->version) {
    co_return shop.respond(std::move(request), Status::kServerError, kRingChanged);
  }
  if (page.status != Status::kOk || page.value.size() > request.room().size()) {
    co_return shop.respond(std::move(request), Status::kServerError,
                           fmt::format("SERVER_ERROR the node at {} did not list its keys: {}",
                                       node.address, name_of(page.status)));
  }
  const std::string_view kept = keep_range(page.value, list->range_of(step.member), request.room());
  shop.loop.endpoint().respond(
      std::move(request),
      {.status = Status::kOk, .value = kept, .cas = list->version, .number = list->members.size()});
}

}  // namespace replicator
