#include "peers/replicator/node_rpc.hpp"

#include <fmt/core.h>

#include "peers/common/items/topics.hpp"
#include "peers/common/ring/list_json.hpp"
#include "peers/replicator/request_table.hpp"
#include "peers/replicator/wire.hpp"
#include "peers/replicator/written_state.hpp"
#include "xseg/log.hpp"

namespace replicator {
namespace {

using items::ReplicationPayload;
using xseg::Op;
using xseg::Status;

constexpr size_t kPageBytes = size_t{512} << 10;
// The pool holds this many of the largest batches, and further ones of the usual size.
constexpr size_t kLargestBatches = 6;
constexpr size_t kUsualBatches = 16;
// Messages over these limits are dropped, which leaves slots and buffers for batches. Only the
// first limit applies to the messages for leases, and to confirmations.
constexpr size_t kMaxMessagesPerLink = 16;
constexpr size_t kMaxMessages = xseg::limits::kSlotsPerStep / 2;
constexpr size_t kMaxMessageBytes = size_t{4} << 20;
constexpr size_t kMaxReservedValue = size_t{16} << 20;

size_t largest_page(size_t largest_value) {
  return std::max(kPageBytes, items::StatePage::bytes_for(xseg::limits::kKeyBytes, largest_value));
}

std::string with_room_for_header(std::string_view page) {
  std::string batch;
  batch.reserve(page.size() + wire::kMaxBatchHeader);
  batch = page;
  return batch;
}

}  // namespace

size_t NodeRpc::pool_bytes_for(size_t largest_value) {
  return kLargestBatches * (largest_page(largest_value) + wire::kMaxBatchHeader) +
         kUsualBatches * kPageBytes + kMaxMessageBytes;
}

size_t NodeRpc::reserved_bytes_for(size_t largest_value) {
  return largest_page(std::min(largest_value, kMaxReservedValue)) + wire::kMaxBatchHeader;
}

// `message` is valid only until the job first waits.
Xjob<> NodeRpc::send(std::string address, const Message& message) {
  if (message.list &&
      std::exchange(json_version_, message.list->version) != message.list->version) {
    json_ = json_of(*message.list, false);
  }
  const std::string bytes = wire::bytes_of(message, message.list ? std::string_view(json_) : "");
  const bool is_urgent = message.kind == Message::Kind::kLeaseRequest ||
                         message.kind == Message::Kind::kLeaseGrant ||
                         message.kind == Message::Kind::kConfirmation;
  if (links_.to(address).load(xseg::Traffic::kControl).in_flight >= kMaxMessagesPerLink ||
      (!is_urgent && (messages_in_flight_ >= kMaxMessages ||
                      bytes_in_flight_ + bytes.size() > kMaxMessageBytes))) {
    co_return;
  }
  const xseg::Command command{
      .op = Op::kRingMessage, .value = bytes, .traffic = xseg::Traffic::kControl};
  const ReplicationPayload fields{.flush_at = message.sender.flushes.delayed.at};
  ++messages_in_flight_;
  bytes_in_flight_ += bytes.size();
  const xseg::Result result = co_await links_.call(address, command, fields);
  --messages_in_flight_;
  bytes_in_flight_ -= bytes.size();
  if (result.status == Status::kMalformed) {
    warn(address + " cannot read this node's messages. Is it of another release?");
  }
}

// `keys` and `ranges` are valid only until the job first waits.
Xjob<> NodeRpc::send_batch(std::string address, BatchHeader header,
                           std::span<const std::string_view> keys, const ring::RangeSet& ranges) {
  items::KeyList list;
  for (const std::string_view key : keys) list.add(key);
  std::string batch = header.kind == BatchKind::kKeys ? std::string(list.bytes()) : ranges.bytes();
  xseg::Result page;
  if (header.kind != BatchKind::kDropRange) {
    page = co_await export_items(header, batch);
    if (page.status != Status::kOk)
      co_return peer_.node->on_batch_done(header.number, std::nullopt);
    batch = with_room_for_header(page.value);
  }
  peer_.loop->spawn(
      post_batch(std::move(address), std::move(header), std::move(batch), page.number));
}

Xjob<> NodeRpc::send_writes(std::string address, BatchHeader header,
                            std::span<const ClientOp* const> writes) {
  page_.resize(kPageBytes);
  items::StatePage page(page_);
  items::StatePage::Heading heading{.now = peer_.loop->now()};
  for (const ClientOp* const write : writes) {
    const xseg::Request& request = RequestTable::request_of(*write);
    const WrittenState written(request.command(), request.result(), heading.now);
    const std::optional<std::span<char>> room = page.add(written.state());
    if (!room) break;
    written.value().copy(room->data(), room->size());
    heading.highest_cas = std::max(heading.highest_cas, written.state().cas);
  }
  peer_.count(Counter("batches_from_writes"));
  return post_batch(std::move(address), std::move(header),
                    with_room_for_header(page.finish(heading)), page.states());
}

Xjob<> NodeRpc::post_batch(std::string address, BatchHeader header, std::string batch,
                           uint64_t progress) {
  const bool is_drop = header.kind == BatchKind::kDropRange;
  const bool is_fill = header.stream == StreamKind::kFill;
  ReplicationPayload fields{.cursor = header.cursor, .flush_at = header.sender.flushes.delayed.at};
  if (!is_drop) fields.page_time = items::StatePage::time_of(batch);
  wire::append(batch, header);
  const xseg::Command command{.op = is_drop ? Op::kDropRange : Op::kInstall,
                              .value = batch,
                              .traffic = is_fill ? xseg::Traffic::kBulk : xseg::Traffic::kCopy};
  const xseg::Result result = co_await links_.call(address, command, fields);
  if (result.status == Status::kTooLarge) {
    warn(fmt::format("the link to {} cannot carry {} bytes. Raise -I on both bridges.", address,
                     batch.size()));
  }
  if (result.status != Status::kOk)
    co_return peer_.node->on_batch_done(header.number, std::nullopt);
  peer_.count(Counter("batches_sent"));
  peer_.count(is_fill ? Counter("bytes_moved") : Counter("bytes_copied"), batch.size());
  peer_.node->on_batch_done(header.number, is_drop ? result.number : progress);
}

Xjob<xseg::Result> NodeRpc::export_items(const BatchHeader& header, std::string selection) {
  const xseg::Command command{
      .op = header.kind == BatchKind::kScanPage ? Op::kExportRange : Op::kExportKeys,
      .value = selection};
  const auto payload = xseg::Payload::of(ReplicationPayload{header.cursor});
  const xseg::Submission submission{.command = command, .room = kPageBytes, .payload = &payload};
  const xseg::Result result =
      co_await peer_.loop->calls().submit(submission, largest_page(largest_value_));
  if (result.status == Status::kTooLarge) {
    warn("the cache has taken a value that is larger than the ring's -I, so it cannot be copied");
  }
  co_return result;
}

void NodeRpc::on_request(xseg::Request request) {
  if (request.op() != Op::kRingMessage && request.op() != Op::kInstall &&
      request.op() != Op::kDropRange)
    return peer_.endpoint().forward(std::move(request));
  const std::string_view value = request.value();
  const xseg::Seconds flush_at = request.payload_as<ReplicationPayload>().flush_at;
  if (request.op() == Op::kRingMessage) {
    std::optional<Message> message = wire::message_in(value, peer_.view().version);
    if (!message) return peer_.respond(std::move(request), Status::kMalformed);
    message->sender.flushes.delayed.at = flush_at;
    peer_.node->on_message(*message);
    return peer_.respond(std::move(request), Status::kOk);
  }
  std::optional<BatchHeader> header = wire::batch_header_in(value);
  if (!header) return peer_.respond(std::move(request), Status::kMalformed);
  header->sender.flushes.delayed.at = flush_at;
  std::vector<std::string_view> keys;
  if (header->stream == StreamKind::kToMiddleHolder) {
    if (!items::StatePage::check(value))
      return peer_.respond(std::move(request), Status::kMalformed);
    items::StatePage::read(value,
                           [&](const items::State& state, auto) { keys.push_back(state.key); });
  }
  // Refuse a batch while this node's own calls wait for the pool, because it would overtake them.
  if (peer_.loop->calls().is_backed_up() || !peer_.node->accept_batch(*header, keys)) {
    return peer_.respond(std::move(request), Status::kDenied);
  }
  peer_.loop->spawn(apply_batch(std::move(request)));
}

Xjob<> NodeRpc::apply_batch(xseg::Request request) {
  request.reserve_judgement();
  co_await peer_.loop->calls().pass_on(request);
  peer_.node->on_batch_applied();
}

void NodeRpc::warn(std::string warning) {
  if (warning != last_warning_) xseg::log(xseg::Level::kWarning, warning);
  last_warning_ = std::move(warning);
}

}  // namespace replicator
