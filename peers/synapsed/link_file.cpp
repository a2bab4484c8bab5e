#include "peers/synapsed/link_file.hpp"

#include <fmt/core.h>

#include "peers/synapsed/wire.hpp"
#include "xseg/os/text_file.hpp"
#include "xseg/stamp.hpp"

namespace synapsed {
namespace {

constexpr uint64_t kLinkFileMagic = 0x5254'534f'5259'4b53;  // "SKYROSTR"
constexpr uint32_t kLinkFileVersion = 1;
constexpr size_t kMaxLinkFileBytes = size_t{2} << 20;

// The file is a FileStamp and then these entries, each followed by the text of its sender.
struct LinkFileEntry {
  wire::U16 number;
  wire::U16 sender_size;
};
static_assert(sizeof(LinkFileEntry) == 4);

}  // namespace

LinkFile::LinkFile(const xseg::Binding& binding)
    : directory_(binding.segment().directory()),
      file_(fmt::format("{}.links", binding.port().name.view())) {
  if (!directory_.has_file(file_)) return;
  const std::string path = directory_.path(file_);
  const xseg::Fd fd = directory_.open_file(file_);
  xseg::check_stamp(fd.get(), sizeof(xseg::FileStamp), kLinkFileMagic, kLinkFileVersion, path);
  const std::string bytes = xseg::read_file(fd.get(), path, kMaxLinkFileBytes);
  std::string_view rest = bytes;
  const auto take = [&](size_t size) {
    if (rest.size() < size)
      throw xseg::Error(path + " is cut short. Remove it, and the links are numbered anew.");
    return std::exchange(rest, rest.substr(size)).substr(0, size);
  };
  take(sizeof(xseg::FileStamp));
  while (!rest.empty()) {
    const auto entry = wire::read<LinkFileEntry>(take(sizeof(LinkFileEntry)));
    senders_[entry.number] = take(entry.sender_size);
  }
}

void LinkFile::set(uint16_t number, const std::optional<std::string>& sender) {
  Senders senders = senders_;
  senders.erase(number);
  if (sender) senders[number] = *sender;
  if (senders == senders_) return;
  xseg::FileStamp stamp{};
  xseg::write_stamp(stamp, kLinkFileMagic, kLinkFileVersion);
  std::string bytes(wire::bytes_of(stamp));
  for (const auto& [link, owner] : senders) {
    bytes += wire::bytes_of(LinkFileEntry{link, static_cast<uint16_t>(owner.size())});
    bytes += owner;
  }
  directory_.replace_file(file_, bytes);
  senders_ = std::move(senders);
}

}  // namespace synapsed
