#include "peers/filed/items/item_files.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <cstring>

#include <fmt/format.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

#include "peers/filed/transfer.hpp"
#include "xseg/log.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/folder.hpp"

namespace filed {
namespace {

constexpr int kReadFlags = O_RDONLY | O_NOFOLLOW | O_CLOEXEC;
constexpr size_t kLargestFile =
    sizeof(ItemHeader) + sizeof(uint64_t) + UINT8_MAX + xseg::limits::kValueBytes;

size_t own_cas_size(const ItemHeader& header) {
  return header.has_own_cas != 0 ? sizeof(uint64_t) : 0;
}

int64_t cost_of_item(size_t file_bytes) {
  return DiskQuota::whole_blocks(file_bytes) + DiskQuota::kNameBytes;
}

uint64_t checksum_of_item(std::string_view file) {
  file.remove_prefix(sizeof(ItemHeader::checksum));
  return XXH3_64bits(file.data(), file.size());
}

}  // namespace

ItemFiles::ItemFiles(StoreFolder& root, DiskQuota& quota, bool syncs)
    : root_(root), quota_(quota), syncs_(syncs) {
  const xseg::Fd items = root.open_folder(root.fd(), "items");
  quota.add((kFolders + 8) * DiskQuota::kBlockBytes);  // The subfolders, and the superblock.
  for (unsigned folder = 0; folder < kFolders; ++folder) {
    folders_.push_back(root.open_folder(items.get(), fmt::format("{:02x}", folder)));
    if (!quota.is_bounded()) continue;
    for (const Path& path : paths_in(folder)) quota.add(cost_of(path));
  }
  xseg::checked(::fsync(items.get()), "sync the folder items");
}

ItemFiles::Path ItemFiles::path_of(std::string_view key) {
  const XXH128_hash_t hash = XXH3_128bits(key.data(), key.size());
  return {static_cast<unsigned>(hash.high64 >> 58),
          fmt::format("{:016x}{:016x}", hash.high64, hash.low64)};
}

std::vector<ItemFiles::Path> ItemFiles::paths_in(unsigned folder) const {
  std::vector<Path> paths;
  for (std::string& name : xseg::entries_of(folders_[folder].get()))
    paths.push_back({folder, std::move(name)});
  return paths;
}

std::mutex& ItemFiles::lock_of(const Path& path) {
  return locks_[std::hash<std::string>()(path.name) % locks_.size()];
}

Status ItemFiles::load(const Path& path, std::string_view key, Item& item) {
  const xseg::Fd fd(::openat(folders_[path.folder].get(), path.name.c_str(), kReadFlags));
  if (!fd && errno == ENOENT) return Status::kNotFound;
  struct stat file {};
  if (!fd || ::fstat(fd.get(), &file) != 0) return failure("open the file of an item");
  item.file.resize(std::clamp(static_cast<size_t>(file.st_size), sizeof(ItemHeader), kLargestFile));
  const Status status = read_of(fd.get(), item.file, 0).run();
  if (status != Status::kOk) return status;
  std::memcpy(&item.header, item.file.data(), sizeof(ItemHeader));
  if (item.header.checksum != checksum_of_item(item.file)) {
    xseg::log(xseg::Level::kWarning, "dropping the damaged file of the item " + xseg::quoted(key));
    remove(path);
    return Status::kNotFound;
  }
  std::string_view rest = std::string_view(item.file).substr(sizeof(ItemHeader));
  item.cas = item.header.sequence;
  rest.remove_prefix(rest.copy(reinterpret_cast<char*>(&item.cas), own_cas_size(item.header)));
  if (rest.substr(0, item.header.key_size) != key) return Status::kNotFound;
  item.value = rest.substr(key.size());
  return Status::kOk;
}

Status ItemFiles::load_header(const Path& path, ItemHeader& header) const {
  const xseg::Fd fd(::openat(folders_[path.folder].get(), path.name.c_str(), kReadFlags));
  if (!fd) return errno == ENOENT ? Status::kNotFound : failure("open the file of an item");
  return read_of(fd.get(), {reinterpret_cast<char*>(&header), sizeof header}, 0).run();
}

Status ItemFiles::remove(const Path& path) {
  const int64_t cost = cost_of(path);
  if (::unlinkat(folders_[path.folder].get(), path.name.c_str(), 0) != 0)
    return errno == ENOENT ? Status::kNotFound : failure("remove the file of an item");
  quota_.add(-cost);
  return Status::kOk;
}

int64_t ItemFiles::modified_ns(const Path& path) const {
  struct stat file {};
  ::fstatat(folders_[path.folder].get(), path.name.c_str(), &file, AT_SYMLINK_NOFOLLOW);
  return file.st_mtim.tv_sec * 1'000'000'000 + file.st_mtim.tv_nsec;
}

int64_t ItemFiles::growth_for(const Path& path, const ItemHeader& header,
                              size_t key_and_value) const {
  return cost_of_item(sizeof header + own_cas_size(header) + key_and_value) - cost_of(path);
}

Status ItemFiles::save(const Path& path, ItemHeader header, uint64_t cas, std::string_view key,
                       std::string_view value) {
  header.key_size = static_cast<uint8_t>(key.size());
  std::string file(reinterpret_cast<const char*>(&header), sizeof header);
  file.append(reinterpret_cast<const char*>(&cas), own_cas_size(header)).append(key).append(value);
  header.checksum = checksum_of_item(file);
  std::memcpy(file.data(), &header, sizeof header);
  StoreFolder::TempFile temp(root_);
  Status status = status_of(temp.fd(), "make the file of an item");
  if (status == Status::kOk) status = write_of(temp.fd(), file, 0).run();
  if (status != Status::kOk) return status;
  return temp.move_to(folders_[path.folder].get(), path.name, syncs_);
}

Status ItemFiles::sync(const Path& path) const {
  return status_of(syncs_ ? ::fsync(folders_[path.folder].get()) : 0, "sync a folder of items");
}

int64_t ItemFiles::cost_of(const Path& path) const {
  struct stat file {};
  const bool counts =
      quota_.is_bounded() &&
      ::fstatat(folders_[path.folder].get(), path.name.c_str(), &file, AT_SYMLINK_NOFOLLOW) == 0;
  return counts ? cost_of_item(static_cast<size_t>(file.st_size)) : 0;
}

}  // namespace filed
