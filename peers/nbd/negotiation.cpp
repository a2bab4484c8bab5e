#include "peers/nbd/negotiation.hpp"

#include "xseg/os/error.hpp"

namespace nbd {
namespace {

using wire::bytes_of;
using wire::OptionReply;

// The protocol's strings have at most 4,096 bytes.
constexpr size_t kLongestOption = 16 << 10;

// A flush covers the writes of all connections, hence kCanMultiConn.
wire::Export export_of(const Volume& volume) {
  return {volume.bytes, wire::kHasFlags | wire::kSendFlush | wire::kSendFua | wire::kSendTrim |
                            wire::kSendWriteZeroes | wire::kCanMultiConn};
}

}  // namespace

Negotiation::Negotiation(std::span<const Volume> volumes, bytes::ByteBuffer& out)
    : volumes_(volumes), out_(out) {
  out.append(bytes_of(wire::Greeting()));
}

bool Negotiation::step(bytes::ByteBuffer& in) {
  if (!has_client_flags_) {
    if (in.size() < sizeof(wire::U32)) return false;
    const uint32_t flags = wire::read<wire::U32>(in.view());
    in.consume(sizeof(wire::U32));
    has_client_flags_ = true;
    wants_zeroes_ = (flags & wire::kNoZeroes) == 0;
    has_failed_ = flags > (wire::kFixedNewstyle | wire::kNoZeroes);
    return true;
  }
  if (in.size() < sizeof(wire::OptionHeader)) return false;
  const auto header = wire::read<wire::OptionHeader>(in.view());
  option_ = header.option;
  if (header.magic != wire::kOptionMagic || header.length > kLongestOption) {
    if (header.magic == wire::kOptionMagic && option_ != wire::kExportName)
      reply(OptionReply::kTooBig, "an option has at most 16 KiB");
    has_failed_ = true;
    return true;
  }
  if (in.size() < sizeof header + header.length) return false;
  handle_option(in.view().substr(sizeof header, header.length));
  in.consume(sizeof header + header.length);
  return true;
}

void Negotiation::handle_option(std::string_view data) {
  switch (option_) {
    case wire::kExportName:
      return export_by_name(data);
    case wire::kAbort:
      has_failed_ = true;
      return reply(OptionReply::kAck);
    case wire::kList:
      return list(data);
    case wire::kInfo:
    case wire::kGo:
      return describe(data);
    default:
      return reply(OptionReply::kUnsupported);
  }
}

// NBD_OPT_EXPORT_NAME has no error reply, so an unknown name closes the connection.
void Negotiation::export_by_name(std::string_view name) {
  chosen_ = find(name);
  has_failed_ = chosen_ == nullptr;
  if (has_failed_) return;
  out_.append(bytes_of(export_of(*chosen_)));
  if (wants_zeroes_) out_.append(std::string(124, '\0'));
}

void Negotiation::list(std::string_view data) {
  if (!data.empty()) return reply(OptionReply::kInvalid, "a list takes no data");
  for (const Volume& volume : volumes_) {
    reply(OptionReply::kServer, bytes_of(wire::U32(static_cast<uint32_t>(volume.name.size()))),
          volume.name);
  }
  reply(OptionReply::kAck);
}

// Answers NBD_OPT_INFO and NBD_OPT_GO. The data is an export's name and a list of information
// requests, each after its length. The list is ignored, since a server may send more than was
// asked.
void Negotiation::describe(std::string_view data) {
  const size_t name_size = data.size() < 4 ? 0 : wire::read<wire::U32>(data).value();
  const size_t list_start = 4 + name_size + 2;
  if (data.size() < list_start ||
      data.size() != list_start + 2 * size_t{wire::read<wire::U16>(data.substr(list_start - 2))}) {
    return reply(OptionReply::kInvalid, "the lengths in this option do not add up");
  }
  const std::string_view name = data.substr(4, name_size);
  const Volume* const volume = find(name);
  if (volume == nullptr)
    return reply(OptionReply::kUnknown, "there is no volume " + xseg::quoted(name.substr(0, 100)));
  reply(OptionReply::kInfo, bytes_of(wire::U16(wire::kInfoExport)), bytes_of(export_of(*volume)));
  reply(OptionReply::kInfo, bytes_of(wire::U16(wire::kInfoName)), volume->name);
  reply(OptionReply::kInfo, bytes_of(wire::U16(wire::kInfoBlockSize)),
        bytes_of(wire::BlockSizes{1, 4096, wire::kLargestPayload}));
  reply(OptionReply::kAck);
  if (option_ == wire::kGo) chosen_ = volume;
}

const Volume* Negotiation::find(std::string_view name) const {
  for (const Volume& volume : volumes_)
    if (name.empty() || name == volume.name) return &volume;
  return nullptr;
}

void Negotiation::reply(OptionReply type, std::string_view first, std::string_view second) {
  out_.append(bytes_of(
      wire::OptionReplyHeader{.option = option_,
                              .type = static_cast<uint32_t>(type),
                              .length = static_cast<uint32_t>(first.size() + second.size())}));
  out_.append(first);
  out_.append(second);
}

}  // namespace nbd
