#include "peers/common/acl/rights_table.hpp"

#include "peers/common/bytes/layout.hpp"
#include "xseg/log.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/text_file.hpp"
#include "xseg/stamp.hpp"

namespace acl {
namespace {

// After its stamp, the file has the serial of its run. Then each entry has an EntryHeader, a byte
// of these flags, and its prefixes, each as a byte with its length and then its bytes.
constexpr uint64_t kMagic = 0x5354'4847'5259'4b53;  // "SKYRGHTS"
constexpr unsigned kReadOnly = 1;
constexpr unsigned kAllKeys = 2;
constexpr size_t kLargestTable = size_t{32} << 20;

struct EntryHeader {
  uint32_t number;
  uint32_t size;  // Of the rest of the entry.
};
static_assert(sizeof(EntryHeader) == 8);

std::string file_of(const xseg::Binding& binding, xseg::RunId run) {
  xseg::Control& control = binding.control();
  return fmt::format("{}.rights-{}", control[control[run].port].name.view(), raw(run));
}

std::string encode(const Rights& rights) {
  const unsigned flags =
      (rights.is_read_only ? kReadOnly : 0) | (rights.has_all_keys ? kAllKeys : 0);
  std::string encoded(1, static_cast<char>(flags));
  for (const std::string& prefix : rights.prefixes.shortest())
    encoded += static_cast<char>(prefix.size()) + prefix;
  return encoded;
}

// Removes `size` bytes from the front of `text`, and returns them.
std::string_view take(std::string_view& text, size_t size) {
  if (size > text.size()) throw xseg::Error("its table of rights is damaged");
  return std::exchange(text, text.substr(size)).substr(0, size);
}

template <typename Layout>
Layout take(std::string_view& text) {
  return bytes::read<Layout>(take(text, sizeof(Layout)));
}

Rights decode(std::string_view encoded) {
  const auto flags = take<uint8_t>(encoded);
  std::vector<std::string> prefixes;
  while (!encoded.empty()) prefixes.emplace_back(take(encoded, take<uint8_t>(encoded)));
  Rights rights{.is_read_only = (flags & kReadOnly) != 0, .has_all_keys = (flags & kAllKeys) != 0};
  rights.prefixes.add(std::move(prefixes));
  return rights;
}

}  // namespace

uint32_t RightsTable::add(const Rights& rights) {
  if (!rights.limits_items()) return 0;
  const auto [entry, is_new] = current_.try_emplace(encode(rights));
  if (is_new) {
    const auto before = previous_.find(entry->first);
    entry->second = before != previous_.end() ? before->second : ++last_number_;
  }
  return entry->second;
}

void RightsTable::publish(const xseg::Binding& binding) const {
  xseg::FileStamp stamp{};
  xseg::write_stamp(stamp, kMagic, kVersion);
  std::string file(bytes::bytes_of(stamp));
  file += bytes::bytes_of(binding.record().state.load().serial);
  Numbers all = current_;
  all.insert(previous_.begin(), previous_.end());
  for (const auto& [encoded, number] : all) {
    file += bytes::bytes_of(EntryHeader{number, static_cast<uint32_t>(encoded.size())});
    file += encoded;
  }
  binding.segment().directory().replace_file(file_of(binding, binding.id()), file);
}

std::shared_ptr<const Rights> RightsReader::rights_of(const xseg::Request& request,
                                                      const xseg::Endpoint& endpoint) {
  const uint32_t number = request.payload_as<xseg::ItemPayload>().rights;
  if (number == 0) return nullptr;
  const auto worker =
      static_cast<xseg::WorkerId>(endpoint.number_of(request) / xseg::limits::kPoolSlots);
  const xseg::RunId originator = binding_.control()[worker].run;
  const uint32_t serial = binding_.control()[originator].state.load().serial;
  Table& table = tables_[originator];
  if (table.serial != serial) table = {serial};
  if (!table.rights.contains(number)) {
    try {
      read(originator, table);
    } catch (const xseg::Error& error) {
      if (!std::exchange(table.has_warned, true)) {
        xseg::log(xseg::Level::kWarning,
                  fmt::format("restricted logins get no rights here, because their requests came "
                              "by a link, or their frontend's table cannot be read: {}",
                              error.what()));
      }
    }
  }
  const auto found = table.rights.find(number);
  if (found != table.rights.end()) return found->second;
  return std::make_shared<const Rights>(Rights{.is_read_only = true, .has_all_keys = false});
}

void RightsReader::read(xseg::RunId run, Table& table) const {
  const xseg::Directory& directory = binding_.segment().directory();
  const std::string name = file_of(binding_, run);
  const xseg::Fd fd = directory.open_file(name);
  xseg::check_stamp(fd.get(), sizeof(xseg::FileStamp), kMagic, RightsTable::kVersion,
                    directory.path(name));
  const std::string file = xseg::read_file(fd.get(), directory.path(name), kLargestTable);
  std::string_view rest = file;
  take(rest, sizeof(xseg::FileStamp));
  if (take<uint32_t>(rest) != table.serial) throw xseg::Error("{} is an earlier run's", name);
  table.rights.clear();
  while (!rest.empty()) {
    const auto [number, size] = take<EntryHeader>(rest);
    table.rights[number] = std::make_shared<const Rights>(decode(take(rest, size)));
  }
}

}  // namespace acl
