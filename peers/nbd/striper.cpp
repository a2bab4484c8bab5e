#include "peers/nbd/striper.hpp"

namespace nbd {
namespace {

using wire::Type;
using xseg::Op;
using xseg::Status;
using xseg::Xjob;

constexpr uint64_t kLongestPiece = uint64_t{256} << 10;
constexpr size_t kPiecesAtOnce = 16;  // Of one command.
// Without a bound, a request that makes a peer crash would be retried for ever.
constexpr unsigned kMaxTries = 16;

std::array<char, kLongestPiece> zeros;  // Never written, so it takes no memory.

bool makes_hole(const Command& command) {
  return command.type == Type::kTrim ||
         (command.type == Type::kWriteZeroes && (command.flags & wire::kNoHole) == 0);
}

// The request for the volume's bytes `from` to `to`, which all lie in `object`.
xseg::Command piece_of(const Command& command, std::string_view object, uint64_t from, uint64_t to,
                       std::string_view data) {
  if (command.type == Type::kFlush) return {.op = Op::kFlushObjects};
  const Volume& volume = *command.volume;
  xseg::Command piece{.op = Op::kRead,
                      .key = object,
                      .offset = from % volume.object_bytes,
                      .length = static_cast<uint32_t>(to - from)};
  if (command.type == Type::kRead) return piece;
  if ((command.flags & wire::kFua) != 0) piece.options = xseg::kForceUnitAccess;
  if (makes_hole(command)) {
    const bool is_whole =
        piece.offset == 0 && (piece.length == volume.object_bytes || to == volume.bytes);
    piece.op = is_whole ? Op::kDeleteObject : Op::kZero;
  } else {
    piece.op = Op::kWrite;
    piece.value = command.type == Type::kWrite ? data.substr(from - command.offset, to - from)
                                               : std::string_view(zeros.data(), to - from);
  }
  return piece;
}

// Sends one piece, and retries it if a peer died or a link was down. That is safe even for a write,
// since an NBD client may assume nothing about a range until its command is answered.
Xjob<Status> send_piece(xseg::Loop& loop, const Command& command, uint64_t from, uint64_t to,
                        std::span<char> data) {
  const std::string object = command.volume->object_at(from);
  const xseg::Command piece = piece_of(command, object, from, to, {data.data(), data.size()});
  xseg::Result result = co_await loop.calls().ask(piece);
  for (unsigned tries = 1; tries < kMaxTries; ++tries) {
    if (result.status != Status::kOutcomeUnknown && result.status != Status::kUnavailable) break;
    loop.counters().add(Counter("retries"));
    result = co_await loop.calls().ask(piece);
  }
  if (piece.op == Op::kRead && result.status == Status::kOk)
    result.value.copy(&data[from - command.offset], piece.length);
  const bool was_absent = piece.op == Op::kDeleteObject && result.status == Status::kNotFound;
  co_return was_absent ? Status::kOk : result.status;
}

}  // namespace

Xjob<Status> execute(xseg::Loop& loop, const Command& command, std::span<char> data) {
  const uint64_t end = command.offset + command.length;
  const uint64_t step =
      std::min(command.volume->object_bytes, makes_hole(command) ? UINT64_MAX : kLongestPiece);
  const uint64_t first = command.offset / step;
  const uint64_t count = (end - 1) / step + 1 - first;
  if (command.type == Type::kFlush || count == 1)
    return send_piece(loop, command, command.offset, end, data);
  return xseg::all_of(count, kPiecesAtOnce, [&loop, &command, data, end, step, first](size_t i) {
    const uint64_t at = (first + i) * step;
    return send_piece(loop, command, std::max(at, command.offset), std::min(at + step, end), data);
  });
}

void count_command(xseg::Counters counters, const Command& command, Status status) {
  if (status != Status::kOk) return counters.add(Counter("errors"));
  if (command.type == Type::kFlush) return counters.add(Counter("flushes"));
  if (command.type == Type::kTrim) return counters.add(Counter("trims"));
  if (command.type == Type::kWriteZeroes) return counters.add(Counter("write_zeroes"));
  const bool is_read = command.type == Type::kRead;
  counters.add(is_read ? Counter("reads") : Counter("writes"));
  counters.add(is_read ? Counter("bytes_read") : Counter("bytes_written"), command.length);
}

}  // namespace nbd
