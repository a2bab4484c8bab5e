#include "peers/synapsed/frame_writer.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>

namespace synapsed {
namespace {

// From this size on, sending a value with a system call of its own is cheaper than copying it.
constexpr size_t kZeroCopyBytes = size_t{32} << 10;

}  // namespace

FrameWriter::FrameWriter(net::Stream& stream) : stream_(stream) {
  unsent_.append(wire::bytes_of(wire::Preamble{}));
}

uint64_t FrameWriter::add(xseg::Traffic traffic, std::string_view header, std::string_view key,
                          std::string_view value) {
  Queue& queue = queues_[wire::index_of(traffic)];
  queue.bytes.append(header);
  queue.bytes.append(key);
  while (value.size() >= kZeroCopyBytes && !is_blocked()) {
    const size_t queued_bytes = std::min(queue.bytes.size(), wire::kFrameBytes);
    const std::string_view part = value.substr(0, wire::kFrameBytes - queued_bytes);
    send_data(traffic, queued_bytes, part);
    value.remove_prefix(part.size());
  }
  queue.bytes.append(value);
  return queue.framed + queue.bytes.size();
}

void FrameWriter::flush() {
  bytes_sent_ += stream_.write(unsent_);
  while (!is_blocked()) {
    if (send_one_frame(xseg::Traffic::kControl) || send_one_frame(xseg::Traffic::kCopy)) continue;
    if (send_one_frame(round_robin_[0])) {
      std::swap(round_robin_[0], round_robin_[1]);
    } else if (!send_one_frame(round_robin_[1])) {
      break;
    }
  }
  cork(false);
}

void FrameWriter::trim() {
  unsent_.trim();
  for (Queue& queue : queues_) queue.bytes.trim();
}

bool FrameWriter::send_one_frame(xseg::Traffic traffic) {
  const size_t size = std::min(queued(traffic), wire::kFrameBytes);
  if (size != 0) send_data(traffic, size, {});
  return size != 0;
}

void FrameWriter::send_data(xseg::Traffic traffic, size_t queued_bytes, std::string_view more) {
  Queue& queue = queues_[wire::index_of(traffic)];
  send_frame(wire::FrameType::kData, traffic, queue.bytes.view().substr(0, queued_bytes), more);
  queue.bytes.consume(queued_bytes);
  queue.framed += queued_bytes + more.size();
}

void FrameWriter::send_frame(wire::FrameType type, xseg::Traffic traffic, std::string_view body,
                             std::string_view more) {
  if (body.size() + more.size() >= kZeroCopyBytes) cork(true);
  unsent_.append(wire::bytes_of(wire::FrameHeader::of(type, traffic, frames_++, body, more)));
  bytes_sent_ += stream_.write(unsent_, body, more);
}

// Sets TCP_CORK, so that large frames fill whole packets until the next `flush`. Otherwise each
// frame would end with a short packet, which costs both sides as much as a full one.
void FrameWriter::cork(bool is_on) {
  if (std::exchange(is_corked_, is_on) == is_on) return;
  const int value = is_on ? 1 : 0;
  ::setsockopt(stream_.fd(), IPPROTO_TCP, TCP_CORK, &value, sizeof value);
}

}  // namespace synapsed
