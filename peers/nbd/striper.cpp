#include "peers/nbd/striper.hpp"

namespace nbd {
namespace {

using xseg::Op;
using xseg::Status;

constexpr uint64_t kLongestPiece = uint64_t{256} << 10;
constexpr size_t kPiecesAtOnce = 16;  // Of one order.
// So that a request which itself makes a peer crash does not go round for ever.
constexpr unsigned kMostTries = 16;

std::array<char, kLongestPiece> zeros;  // Never written, so it takes no memory.

bool makes_hole(const Order& order) {
  return order.type == wire::Type::kTrim ||
         (order.type == wire::Type::kWriteZeroes && (order.flags & wire::kNoHole) == 0);
}

// For the bytes `from` to `to` of the volume, which lie in one object.
xseg::Command command_for(const Order& order, std::string_view object, uint64_t from, uint64_t to,
                          std::string_view data) {
  if (order.type == wire::Type::kFlush) return {.op = Op::kFlushObjects};
  const Volume& volume = *order.volume;
  xseg::Command command{.op = Op::kRead,
                        .key = object,
                        .offset = from % volume.object_bytes,
                        .length = static_cast<uint32_t>(to - from)};
  if (order.type == wire::Type::kRead) return command;
  if ((order.flags & wire::kFua) != 0) command.options = xseg::kForceUnitAccess;
  if (makes_hole(order)) {
    const bool is_whole =
        command.offset == 0 && (command.length == volume.object_bytes || to == volume.bytes);
    command.op = is_whole ? Op::kDeleteObject : Op::kZero;
  } else {
    command.op = Op::kWrite;
    command.value = order.type == wire::Type::kWrite ? data.substr(from - order.offset, to - from)
                                                     : std::string_view(zeros.data(), to - from);
  }
  return command;
}

}  // namespace

Xjob<Status> Striper::carry_out(const Order& order, std::span<char> data) {
  const uint64_t end = order.offset + order.length;
  const uint64_t step =
      std::min(order.volume->object_bytes, makes_hole(order) ? UINT64_MAX : kLongestPiece);
  const uint64_t first = order.offset / step;
  const uint64_t count = (end - 1) / step + 1 - first;
  if (order.type == wire::Type::kFlush || count == 1) return send(order, order.offset, end, data);
  return xseg::all_of(count, kPiecesAtOnce, [this, &order, data, end, step, first](size_t i) {
    const uint64_t start = (first + i) * step;
    return send(order, std::max(start, order.offset), std::min(start + step, end), data);
  });
}

void Striper::count(const Order& order, Status status) const {
  if (status != Status::kOk) return counters_.add(Counter("errors"));
  switch (order.type) {
    case wire::Type::kRead:
      counters_.add(Counter("bytes_read"), order.length);
      return counters_.add(Counter("reads"));
    case wire::Type::kWrite:
      counters_.add(Counter("bytes_written"), order.length);
      return counters_.add(Counter("writes"));
    case wire::Type::kFlush:
      return counters_.add(Counter("flushes"));
    case wire::Type::kTrim:
      return counters_.add(Counter("trims"));
    default:
      return counters_.add(Counter("write_zeroes"));
  }
}

// Every command here can be repeated: until it is answered, a client may assume nothing of its
// range.
Xjob<Status> Striper::send(const Order& order, uint64_t from, uint64_t to, std::span<char> data) {
  const std::string object = order.volume->object_at(from);
  const xseg::Command command = command_for(order, object, from, to, {data.data(), data.size()});
  xseg::Result result = co_await calls_.ask(command);
  const auto was_cut_off = [&] {
    return result.status == Status::kOutcomeUnknown || result.status == Status::kUnavailable;
  };
  for (unsigned tries = 1; was_cut_off() && tries < kMostTries; ++tries) {
    counters_.add(Counter("sent_again"));
    result = co_await calls_.ask(command);
  }
  if (command.op == Op::kRead && result.status == Status::kOk) {
    result.value.copy(&data[from - order.offset], command.length);
  }
  const bool was_gone = command.op == Op::kDeleteObject && result.status == Status::kNotFound;
  co_return was_gone ? Status::kOk : result.status;
}

}  // namespace nbd
