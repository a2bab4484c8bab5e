#include "peers/nbd/negotiation.hpp"

#include "xseg/os/error.hpp"

namespace nbd {
namespace {

using wire::Answer;
using wire::bytes_of;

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
    if (header.magic == wire::kOptionMagic && option_ != wire::kExportName) {
      answer(Answer::kTooBig, "an option has at most 16 KiB");
    }
    has_failed_ = true;
    return true;
  }
  if (in.size() < sizeof header + header.length) return false;
  act_on(in.view().substr(sizeof header, header.length));
  in.consume(sizeof header + header.length);
  return true;
}

void Negotiation::act_on(std::string_view data) {
  switch (option_) {
    case wire::kExportName:
      return export_by_name(data);
    case wire::kAbort:
      has_failed_ = true;
      return answer(Answer::kAck);
    case wire::kList:
      return list(data);
    case wire::kInfo:
    case wire::kGo:
      return describe(data);
    default:
      return answer(Answer::kUnsupported);
  }
}

// This option has no way to say no, but to hang up.
void Negotiation::export_by_name(std::string_view name) {
  chosen_ = find(name);
  has_failed_ = chosen_ == nullptr;
  if (has_failed_) return;
  out_.append(bytes_of(export_of(*chosen_)));
  if (wants_zeroes_) out_.append(std::string(124, '\0'));
}

void Negotiation::list(std::string_view data) {
  if (!data.empty()) return answer(Answer::kInvalid, "a list takes no data");
  for (const Volume& volume : volumes_) {
    answer(Answer::kServer, bytes_of(wire::U32(static_cast<uint32_t>(volume.name.size()))),
           volume.name);
  }
  answer(Answer::kAck);
}

// The data is a name and a list of what the client wants to know, each after its length. A server
// may tell more than it was asked.
void Negotiation::describe(std::string_view data) {
  const size_t name_size = data.size() < 4 ? 0 : wire::read<wire::U32>(data).value();
  const size_t list_start = 4 + name_size + 2;
  if (data.size() < list_start ||
      data.size() != list_start + 2 * size_t{wire::read<wire::U16>(data.substr(list_start - 2))}) {
    return answer(Answer::kInvalid, "the lengths in this option do not add up");
  }
  const std::string_view name = data.substr(4, name_size);
  const Volume* const volume = find(name);
  if (volume == nullptr) {
    return answer(Answer::kUnknown, "there is no volume " + xseg::quoted(name.substr(0, 100)));
  }
  answer(Answer::kInfo, bytes_of(wire::U16(wire::kInfoExport)), bytes_of(export_of(*volume)));
  answer(Answer::kInfo, bytes_of(wire::U16(wire::kInfoName)), volume->name);
  answer(Answer::kInfo, bytes_of(wire::U16(wire::kInfoBlockSize)),
         bytes_of(wire::BlockSizes{1, 4096, wire::kLargestPayload}));
  answer(Answer::kAck);
  if (option_ == wire::kGo) chosen_ = volume;
}

const Volume* Negotiation::find(std::string_view name) const {
  for (const Volume& volume : volumes_) {
    if (name.empty() || name == volume.name) return &volume;
  }
  return nullptr;
}

void Negotiation::answer(Answer type, std::string_view first, std::string_view second) {
  out_.append(
      bytes_of(wire::AnswerHeader{.option = option_,
                                  .type = static_cast<uint32_t>(type),
                                  .length = static_cast<uint32_t>(first.size() + second.size())}));
  out_.append(first);
  out_.append(second);
}

}  // namespace nbd
