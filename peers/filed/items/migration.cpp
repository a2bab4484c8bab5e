#include "peers/filed/items/migration.hpp"

#include "peers/filed/transfer.hpp"
#include "xseg/os/folder.hpp"

namespace filed {
namespace {

// The start of an item's file. The item's CAS follows if `has_own_cas` is set, and then its key and
// its value.
struct ItemFileHeader {
  uint64_t checksum;  // Of the rest of the file.
  uint64_t sequence;  // Increases with each store of any item. It is the CAS, if none follows.
  uint32_t flags;
  xseg::Seconds expiry;
  xseg::Seconds written;
  uint8_t marks;
  uint8_t key_size;
  uint8_t has_own_cas;
  uint8_t unused;
};
static_assert(sizeof(ItemFileHeader) == 32);

constexpr size_t kLargestItemFile =
    sizeof(ItemFileHeader) + sizeof(uint64_t) + UINT8_MAX + xseg::limits::kValueBytes;

struct FiledItem {
  uint64_t sequence;
  item_log::Head head;
  std::string_view value;
};

void check_migration(Status status) {
  if (status == Status::kOk) return;
  throw xseg::Error(
      "cannot move the store's items into its log ({}). No item is lost. Free some space or check "
      "the disk, and start again.",
      name_of(status));
}

std::string read_item_file(int folder, const std::string& name) {
  const xseg::Fd fd(::openat(folder, name.c_str(), O_RDONLY | O_NOFOLLOW | O_CLOEXEC));
  struct stat file {};
  if (!fd || ::fstat(fd.get(), &file) != 0)
    check_migration(failure("open the item's file " + name));
  std::string bytes(std::min(static_cast<size_t>(file.st_size), kLargestItemFile), '\0');
  check_migration(read_of(fd.get(), bytes, 0).run());
  return bytes;
}

// Returns nothing if the file is damaged.
std::optional<FiledItem> parse_item_file(std::string_view file) {
  if (file.size() < sizeof(ItemFileHeader)) return std::nullopt;
  const auto header = bytes::read<ItemFileHeader>(file);
  const size_t key_at = sizeof header + (header.has_own_cas != 0 ? sizeof(uint64_t) : 0);
  if (header.checksum != xseg::hash_key(file.substr(sizeof header.checksum), 0) ||
      header.key_size == 0 || file.size() < key_at + header.key_size) {
    return std::nullopt;
  }
  const std::string_view value = file.substr(key_at + header.key_size);
  const uint64_t cas =
      header.has_own_cas != 0 ? bytes::read<uint64_t>(file, sizeof header) : header.sequence;
  return FiledItem{header.sequence,
                   {file.substr(key_at, header.key_size), value.size(), cas, header.flags,
                    header.expiry, header.written, header.marks},
                   value};
}

void remove_entry(int folder, const std::string& name, int flags) {
  xseg::checked(::unlinkat(folder, name.c_str(), flags),
                "remove " + xseg::quoted(name) + " from the store after its migration");
}

void migrate_subfolder(int folder, ItemLog& log, uint64_t flushed_up_to, xseg::Seconds now) {
  const std::vector<std::string> names = xseg::entries_of(folder);
  for (const std::string& name : names) {
    const std::string file = read_item_file(folder, name);
    const std::optional<FiledItem> item = parse_item_file(file);
    if (!item) xseg::log(xseg::Level::kWarning, "dropping the damaged item's file " + name);
    if (!item || item->sequence <= flushed_up_to || xtypes::has_expired(item->head.expiry, now))
      continue;
    const auto append = [&] { return log.append_anyway(item->head, item->value); };
    check_migration(log.committing_if_needed(append));
  }
  check_migration(log.commit());
  for (const std::string& name : names) remove_entry(folder, name, 0);
}

}  // namespace

void migrate_item_files(const StoreFolder& root, ItemLog& log, uint64_t flushed_up_to,
                        xseg::Seconds now) {
  if (::faccessat(root.fd(), "items", F_OK, AT_SYMLINK_NOFOLLOW) != 0 && errno == ENOENT) return;
  const xseg::Fd items = root.open_folder(root.fd(), "items");
  std::vector<std::string> subfolders = xseg::entries_of(items.get());
  std::ranges::sort(subfolders);
  xseg::log(xseg::Level::kWarning, "migrating the store's items from their files into a log");
  auto last_shown = std::chrono::steady_clock::now();
  for (size_t done = 0; done < subfolders.size();) {
    const std::string& name = subfolders[done++];
    migrate_subfolder(root.open_folder(items.get(), name).get(), log, flushed_up_to, now);
    remove_entry(items.get(), name, AT_REMOVEDIR);
    const auto time = std::chrono::steady_clock::now();
    if (done < subfolders.size() && time - last_shown < std::chrono::seconds(1)) continue;
    last_shown = time;
    xseg::log(xseg::Level::kWarning, fmt::format("migrated {} of {} folders: the log has {} items",
                                                 done, subfolders.size(), log.stats().items));
  }
  remove_entry(root.fd(), "items", AT_REMOVEDIR);
  // A file that came back after a power cut would replace a newer value.
  xseg::checked(::fsync(root.fd()), "sync " + xseg::quoted(root.path()));
}

}  // namespace filed
