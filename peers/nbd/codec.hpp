#pragma once

#include <optional>

#include "peers/nbd/negotiation.hpp"
#include "xseg/command.hpp"

namespace nbd {

// A request that is fit to be carried out. But for a flush, its range is within the volume, and is
// not empty.
struct Order {
  const Volume* volume;
  wire::Type type;
  uint16_t flags;
  uint64_t cookie;
  uint64_t offset;
  uint32_t length;
  std::string_view payload{};  // A write's. It lasts until the input buffer is next added to.
};

// Turns one client's bytes into orders, and their outcomes into bytes. It does no I/O.
class Codec {
 public:
  // Both must outlive it.
  Codec(std::span<const Volume> volumes, bytes::ByteBuffer& out)
      : out_(out), negotiation_(volumes, out) {}

  // Consumes one message. It answers all but an order by itself. False if more bytes are needed, or
  // if it is over.
  bool step(bytes::ByteBuffer& in, std::optional<Order>& order);
  // `data` is a read's.
  void reply(const Order& order, xseg::Status status, std::string_view data);

  bool is_negotiating() const { return negotiation_.chosen() == nullptr; }
  // The client has said goodbye, or something that leaves no way to go on.
  bool is_over() const { return is_over_ || negotiation_.has_failed(); }

 private:
  bool skip_payload(bytes::ByteBuffer& in);

  bytes::ByteBuffer& out_;
  Negotiation negotiation_;
  bool is_over_ = false;
  // A write that was refused is answered once its payload has gone by, as clients expect.
  uint32_t to_skip_ = 0;
  wire::Reply refusal_{};
};

}  // namespace nbd
