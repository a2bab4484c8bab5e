#include "peers/replicator/messenger.hpp"

#include <fmt/core.h>

#include "peers/common/items/topics.hpp"
#include "peers/common/ring/list_json.hpp"
#include "peers/replicator/wire.hpp"
#include "xseg/log.hpp"

namespace replicator {
namespace {

using items::ReplicationPayload;
using xseg::Op;
using xseg::Status;

constexpr size_t kPageBytes = size_t{512} << 10;
// A backup and two fills. Each has a page or a parcel out.
constexpr size_t kMostStreams = 3;
// Messages past these are dropped, so that they leave slots and buffers to parcels.
constexpr size_t kMostMessagesOnALink = 16;
constexpr size_t kMostMessages = xseg::limits::kPoolSlots / 2;
constexpr size_t kMostMessageBytes = size_t{4} << 20;
constexpr size_t kMostReservedValue = size_t{16} << 20;
constexpr std::chrono::milliseconds kPauseBetweenHits{25};

size_t largest_page(size_t largest_value) {
  return std::max(kPageBytes, items::StatePage::bytes_for(xseg::limits::kKeyBytes, largest_value));
}

}  // namespace

size_t Messenger::pool_bytes_for(size_t largest_value) {
  return 2 * kMostStreams * (largest_page(largest_value) + wire::kLongestLabel) + kMostMessageBytes;
}

size_t Messenger::reserved_bytes_for(size_t largest_value) {
  return largest_page(std::min(largest_value, kMostReservedValue)) + wire::kLongestLabel;
}

void Messenger::send(const std::string& address, const Message& message) {
  if (message.list &&
      std::exchange(json_version_, message.list->version) != message.list->version) {
    json_ = json_of(*message.list, false);
  }
  std::string bytes = wire::bytes_of(message, message.list ? std::string_view(json_) : "");
  const bool is_for_lease =
      message.kind == Message::Kind::kAskForLease || message.kind == Message::Kind::kGrant;
  if (links_.to(address).out(xseg::Traffic::kControl) >= kMostMessagesOnALink ||
      (!is_for_lease &&
       (messages_out_ >= kMostMessages || message_bytes_out_ + bytes.size() > kMostMessageBytes))) {
    return;
  }
  shop_.loop.spawn(post_message(address, std::move(bytes), message.stamp.flushes.plan.at));
}

Xjob<> Messenger::post_message(std::string address, std::string bytes, xseg::Seconds flush_at) {
  const xseg::Command command{
      .op = Op::kRingMessage, .value = bytes, .traffic = xseg::Traffic::kControl};
  const ReplicationPayload fields{.flush_at = flush_at};
  ++messages_out_;
  message_bytes_out_ += bytes.size();
  const xseg::Result result = co_await links_.post(address, command, fields);
  --messages_out_;
  message_bytes_out_ -= bytes.size();
  if (result.status == Status::kMalformed) {
    complain(address + " cannot read this node's messages. Is it of another release?");
  }
}

void Messenger::ship(const std::string& address, const Label& label,
                     std::span<const std::string_view> keys) {
  items::KeyList list;
  for (const std::string_view key : keys) list.add(key);
  shop_.loop.spawn(post_parcel(address, label, std::move(list)));
}

Xjob<> Messenger::post_parcel(std::string address, Label label, items::KeyList keys) {
  const bool is_erasure = label.cargo == Label::Cargo::kErasure;
  ReplicationPayload fields{
      .cursor = label.cursor, .range = label.range, .flush_at = label.stamp.flushes.plan.at};
  xseg::Result packed;
  std::string parcel;
  if (!is_erasure) {
    packed = co_await pack(label, keys);
    if (packed.status != Status::kOk) co_return shop_.node->on_shipped(label.number, std::nullopt);
    parcel.reserve(packed.value.size() + wire::kLongestLabel);
    parcel = packed.value;
    fields.page_time = items::StatePage::time_of(parcel);
  }
  wire::append(parcel, label);
  const xseg::Command command{
      .op = is_erasure ? Op::kDropRange : Op::kInstall,
      .value = parcel,
      .traffic = label.is_fill ? xseg::Traffic::kBulk : xseg::Traffic::kCopy};
  const xseg::Result result = co_await links_.post(address, command, fields);
  if (result.status == Status::kTooLarge) {
    complain(fmt::format("the link to {} cannot carry {} bytes. Raise -I on both bridges.", address,
                         parcel.size()));
  }
  if (result.status != Status::kOk) co_return shop_.node->on_shipped(label.number, std::nullopt);
  shop_.count(Counter("parcels_sent"));
  shop_.count(label.is_fill ? Counter("bytes_moved") : Counter("bytes_copied"), parcel.size());
  shop_.node->on_shipped(label.number, is_erasure ? result.number : packed.number);
}

Xjob<xseg::Result> Messenger::pack(const Label& label, const items::KeyList& keys) {
  const xseg::Command command{
      .op = label.cargo == Label::Cargo::kPage ? Op::kExportRange : Op::kExportKeys,
      .value = keys.bytes()};
  const auto payload = xseg::Payload::of(ReplicationPayload{label.cursor, label.range});
  const xseg::Submission submission{.command = command, .room = kPageBytes, .payload = &payload};
  const xseg::Result result =
      co_await shop_.loop.calls().submit(submission, largest_page(largest_value_));
  if (result.status == Status::kTooLarge) {
    complain(
        "the cache has taken a value that is larger than the ring's -I, so it cannot be copied");
  }
  co_return result;
}

void Messenger::take(xseg::Request request) {
  if (request.op() != Op::kRingMessage && request.op() != Op::kInstall &&
      request.op() != Op::kDropRange)
    return shop_.loop.endpoint().forward(std::move(request));
  const std::string_view value = request.value();
  const xseg::Seconds flush_at = request.payload_as<ReplicationPayload>().flush_at;
  if (request.op() == Op::kRingMessage) {
    std::optional<Message> message = wire::message_in(value, shop_.view().version);
    if (!message) return shop_.respond(std::move(request), Status::kMalformed);
    message->stamp.flushes.plan.at = flush_at;
    shop_.node->on_message(*message);
    return shop_.respond(std::move(request), Status::kOk);
  }
  std::optional<Label> label = wire::label_in(value);
  if (!label) return shop_.respond(std::move(request), Status::kMalformed);
  label->stamp.flushes.plan.at = flush_at;
  // It must not overtake what this node has asked of its cache.
  if (shop_.loop.calls().is_backed_up() || !shop_.node->on_parcel(*label)) {
    return shop_.respond(std::move(request), Status::kDenied);
  }
  shop_.loop.spawn(unpack(std::move(request)));
}

Xjob<> Messenger::unpack(xseg::Request request) {
  const std::string_view page = request.op() == Op::kInstall ? request.value() : "";
  request.reserve_judgement();
  co_await shop_.loop.calls().pass_on(request);
  std::vector<std::string_view> keys;
  if (shop_.view().is_mover && items::StatePage::check(page)) {
    items::StatePage::read(page,
                           [&](const items::State& state, auto) { keys.push_back(state.key); });
  }
  shop_.node->on_unpacked(keys);
}

void Messenger::on_turn() {
  if (hits_.bytes().empty() || shop_.now() < next_hits_) return;
  is_noted_.reset();
  items::KeyList hits = std::exchange(hits_, {});
  next_hits_ = shop_.now() + kPauseBetweenHits;
  const ring::Member* const guardian = shop_.view().guardian;
  if (guardian != nullptr) shop_.loop.spawn(post_hits(guardian->contact.address, std::move(hits)));
}

Xjob<> Messenger::post_hits(std::string address, items::KeyList keys) {
  const xseg::Command command{
      .op = Op::kMarkRead, .value = keys.bytes(), .traffic = xseg::Traffic::kBulk};
  const ReplicationPayload none;
  next_hits_ = Time::max();
  co_await links_.post(address, command, none);
  next_hits_ = shop_.now() + kPauseBetweenHits;
}

void Messenger::complain(std::string complaint) {
  if (complaint != last_complaint_) xseg::log(xseg::Level::kWarning, complaint);
  last_complaint_ = std::move(complaint);
}

}  // namespace replicator
