#include "peers/replicator/messenger.hpp"

#include <fmt/core.h>

#include "peers/common/items/topics.hpp"
#include "peers/common/ring/list_json.hpp"
#include "peers/replicator/wire.hpp"
#include "xseg/log.hpp"

namespace replicator {
namespace {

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
  shop_.scheduler.adopt(post_message(address, std::move(bytes), message.stamp.flushes.plan.at));
}

Xjob<> Messenger::post_message(std::string address, std::string bytes, xseg::Seconds flush_at) {
  const xseg::Command command{.key = wire::kMessageTopic,
                              .value = bytes,
                              .expiry = flush_at,
                              .traffic = xseg::Traffic::kControl};
  ++messages_out_;
  message_bytes_out_ += bytes.size();
  const xseg::Result result = co_await links_.post(address, command);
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
  shop_.scheduler.adopt(post_parcel(address, label, std::move(list)));
}

Xjob<> Messenger::post_parcel(std::string address, Label label, items::KeyList keys) {
  const bool is_erasure = label.cargo == Label::Cargo::kErasure;
  xseg::Command command{.expiry = label.stamp.flushes.plan.at,
                        .traffic = label.is_fill ? xseg::Traffic::kBulk : xseg::Traffic::kCopy};
  xseg::Result packed;
  std::string parcel;
  if (!is_erasure) {
    packed = co_await pack(label, keys);
    if (packed.status != Status::kOk) co_return shop_.node->on_shipped(label.number, std::nullopt);
    parcel.reserve(packed.value.size() + wire::kLongestLabel);
    parcel = packed.value;
    // The bridge moves this by the gap between the clocks.
    command.refresh_before = items::StatePage::time_of(parcel);
  }
  wire::append(parcel, label);
  const std::string topic =
      is_erasure ? items::Step{label.range, label.cursor}.topic(items::kDropRangeTopic)
                 : std::string(items::kInstallTopic);
  command.key = topic;
  command.value = parcel;
  const xseg::Result result = co_await links_.post(address, command);
  if (result.status == Status::kTooLarge) {
    complain(fmt::format("the link to {} cannot carry {} bytes. Raise -I on both bridges.", address,
                         parcel.size()));
  }
  if (result.status != Status::kOk) co_return shop_.node->on_shipped(label.number, std::nullopt);
  shop_.count(Counter::kParcelsSent);
  shop_.count(label.is_fill ? Counter::kBytesMoved : Counter::kBytesCopied, parcel.size());
  shop_.node->on_shipped(label.number, is_erasure ? result.number : packed.number);
}

Xjob<xseg::Result> Messenger::pack(const Label& label, const items::KeyList& keys) {
  const std::string topic =
      label.cargo == Label::Cargo::kPage
          ? items::Step{label.range, label.cursor}.topic(items::kPackRangeTopic)
          : std::string(items::kPackTopic);
  xseg::Command command{
      .op = xseg::Op::kControl, .key = topic, .value = keys.bytes(), .length = kPageBytes};
  xseg::Result result = co_await shop_.calls.ask(command);
  // A value may grow meanwhile, so each try offers at least twice as much.
  const size_t most = largest_page(largest_value_);
  while (result.status == Status::kNeedsRoom && command.length < most) {
    command.length = static_cast<uint32_t>(
        std::min(most, std::max<size_t>(result.number, size_t{2} * command.length)));
    result = co_await shop_.calls.ask(command);
  }
  if (result.status == Status::kNeedsRoom) {
    complain(
        "the cache has taken a value that is larger than the ring's -I, so it cannot be copied");
  }
  co_return result;
}

void Messenger::take(xseg::Request request) {
  if (request.key() == items::kNoteReadsTopic || items::number_in(request.key(), items::kScanTopic))
    return shop_.loop.endpoint().forward(std::move(request));
  const std::string_view value = request.command().value;
  if (request.key() == wire::kMessageTopic) {
    std::optional<Message> message = wire::message_in(value, shop_.view().version);
    if (!message) return shop_.respond(std::move(request), Status::kMalformed);
    message->stamp.flushes.plan.at = request.command().expiry;
    shop_.node->on_message(*message);
    return shop_.respond(std::move(request), Status::kOk);
  }
  std::optional<Label> label = wire::label_in(value);
  if (!label) return shop_.respond(std::move(request), Status::kMalformed);
  label->stamp.flushes.plan.at = request.command().expiry;
  // It must not overtake what this node has asked of its cache.
  if (shop_.calls.is_backed_up() || !shop_.node->on_parcel(*label)) {
    return shop_.respond(std::move(request), Status::kDenied);
  }
  shop_.scheduler.adopt(unpack(std::move(request)));
}

Xjob<> Messenger::unpack(xseg::Request request) {
  const std::string_view page =
      request.key() == items::kInstallTopic ? request.command().value : "";
  request.reserve_judgement();
  co_await shop_.calls.pass_on(request);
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
  if (guardian != nullptr)
    shop_.scheduler.adopt(post_hits(guardian->contact.address, std::move(hits)));
}

Xjob<> Messenger::post_hits(std::string address, items::KeyList keys) {
  const xseg::Command command{
      .key = items::kNoteReadsTopic, .value = keys.bytes(), .traffic = xseg::Traffic::kBulk};
  next_hits_ = Time::max();
  co_await links_.post(address, command);
  next_hits_ = shop_.now() + kPauseBetweenHits;
}

void Messenger::complain(std::string complaint) {
  if (complaint != last_complaint_) xseg::log(xseg::Level::kWarning, complaint);
  last_complaint_ = std::move(complaint);
}

}  // namespace replicator
