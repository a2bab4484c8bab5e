#include "peers/nbd/volume.hpp"

#include <algorithm>
#include <sstream>

#include <fmt/format.h>

#include "xseg/command_line.hpp"
#include "xseg/directory.hpp"

namespace nbd {
namespace {

constexpr size_t kNameBytes = 100;
constexpr uint64_t kLargestVolume = uint64_t{1} << 60;

// The record is one line: the format's name and version, the size, and the object size.
constexpr std::string_view kFormat = "skerry-volume";
constexpr unsigned kVersion = 1;
constexpr uint32_t kRecordBytes = 512;

}  // namespace

std::vector<Volume> Volume::parse(const std::vector<std::string>& texts, uint64_t object_bytes) {
  std::vector<Volume> volumes;
  for (const std::string& text : texts) {
    const size_t colon = text.rfind(':');
    if (colon == std::string::npos) {
      throw xseg::UsageError("--volume takes NAME:SIZE, such as disk0:1G, not " +
                             xseg::quoted(text));
    }
    const std::string name = text.substr(0, colon);
    xseg::Directory::check_name("volume", name, kNameBytes);
    if (std::ranges::count(volumes, name, &Volume::name) != 0)
      throw xseg::UsageError(fmt::format("--volume names {} twice", xseg::quoted(name)));
    const uint64_t bytes = xseg::read_number("the size in --volume", text.substr(colon + 1), 512,
                                             kLargestVolume, true);
    volumes.push_back({name, bytes, object_bytes});
  }
  return volumes;
}

std::string Volume::object_at(uint64_t offset) const {
  return fmt::format("{}.{:08x}", name, offset / object_bytes);
}

void Volume::create_or_check_record(xseg::Client& store) const {
  const std::string object = name + ".volume";
  const auto require = [&](const xseg::Client::Reply& reply, std::string_view verb) {
    if (reply.ok()) return;
    throw xseg::Error(
        fmt::format("cannot {} the record of the volume {}: {}. It needs a working "
                    "store on its route.",
                    verb, xseg::quoted(name), name_of(reply.status)));
  };
  const xseg::Client::Reply found = store.read(object, 0, kRecordBytes);
  require(found, "read");
  if (found.value.find_first_not_of('\0') == std::string::npos) {
    const std::string record = fmt::format("{} {} {} {}\n", kFormat, kVersion, bytes, object_bytes);
    return require(store.write(object, 0, record, xseg::kForceUnitAccess), "write");
  }

  std::istringstream words(found.value);
  std::string format;
  unsigned version = 0;
  Volume stored;
  words >> format >> version >> stored.bytes >> stored.object_bytes;
  if (!words || format != kFormat || version != kVersion) {
    throw xseg::Error(fmt::format(
        "the object {} is no volume record of version {}: it is damaged, or of a later release. "
        "Use the release that made it, or another name in --volume.",
        xseg::quoted(object), kVersion));
  }
  if (stored.bytes == bytes && stored.object_bytes == object_bytes) return;
  throw xseg::Error(fmt::format(
      "the volume {} has a size of {} and an object size of {}, not {} and {}. Start with --volume "
      "{}:{} --object-size {}.",
      xseg::quoted(name), xseg::size_text(stored.bytes), xseg::size_text(stored.object_bytes),
      xseg::size_text(bytes), xseg::size_text(object_bytes), name, xseg::size_text(stored.bytes),
      xseg::size_text(stored.object_bytes)));
}

}  // namespace nbd
