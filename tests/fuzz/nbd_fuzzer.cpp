// The input is a client's bytes. The codec must parse them the same however they are split, and
// give only commands that lie within their volume.

#include <cstdlib>

#include "peers/nbd/codec.hpp"

namespace {

void require(bool holds) {
  if (!holds) std::abort();
}

std::string replies_to(std::string_view input, size_t piece_size) {
  static const std::vector<nbd::Volume> volumes{{"a", 5000, 4096}, {"b", uint64_t{1} << 60, 4096}};
  bytes::ByteBuffer in;
  bytes::ByteBuffer out;
  nbd::Codec codec(volumes, out);
  for (size_t start = 0; start < input.size(); start += piece_size) {
    in.append(input.substr(start, piece_size));
    for (std::optional<nbd::Command> command; codec.step(in, command);) {
      if (!command) continue;
      require(command->type == nbd::wire::Type::kFlush ||
              (command->length != 0 && command->offset < command->volume->bytes &&
               command->offset + command->length <= command->volume->bytes));
      require(command->payload.size() ==
              (command->type == nbd::wire::Type::kWrite ? command->length : 0));
      codec.reply(*command, xseg::Status::kOk, {});
      out.append(command->payload);
    }
  }
  return std::string(out.view());
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  const std::string_view input(data, size);
  require(replies_to(input, 1) == replies_to(input, size));
  return 0;
}
