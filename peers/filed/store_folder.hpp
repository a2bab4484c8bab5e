#pragma once

#include <atomic>
#include <bit>
#include <string>

#include "peers/filed/failure.hpp"
#include "xseg/directory.hpp"
#include "xseg/layout/file.hpp"
#include "xseg/os/error.hpp"

namespace filed {

// The contents of the store's file `skerry-store`. It fits in one sector, which a disk writes whole
// or not at all. It is overwritten in place, so that a full disk does not keep the store from
// opening. Its version covers the names and formats of all the store's files. Numbers are
// little-endian.
struct Superblock {
  static constexpr uint64_t kMagic = 0x4552'4f54'5359'4b53;  // "SKYSTORE"
  static constexpr uint32_t kVersion = 4;
  static constexpr uint32_t kOldestVersion = 1;  // See items/migration.hpp.

  uint64_t magic = kMagic;
  uint32_t version = kVersion;
  xseg::Seconds flush_at = xseg::kNever;  // When a `flush_all` that is not finished is due.
  uint64_t flushed_up_to = 0;             // Item files up to this number are not migrated.
  uint64_t cas_ceiling = 0;               // No higher CAS has been issued.
  uint64_t token = 0;                     // See storage::StoreIdentity.
  xseg::FixedText<103> segment{};         // The segment that used the store last.
  xseg::FixedText<38> open_in_boot{};     // A boot id. Empty after a clean stop has synced all.
  bool items_may_be_unsynced = false;
  uint64_t checksum = 0;
};
static_assert(sizeof(Superblock) == 192 && std::endian::native == std::endian::little);

// The folder of --backing: its lock, its Superblock, and the checks that tie it to one segment.
// Methods that return no Status throw xseg::Error.
class StoreFolder {
 public:
  // Opens the folder, or makes it. Throws if the segment already has a store and there is none at
  // `path`, or if the folder is not a store but has an entry with a name that a store uses.
  StoreFolder(const std::string& path, const xseg::Directory& segment);

  // Locks the store, and ties it to this segment. Throws if that could lose dirty data, or leave a
  // cache stale.
  void claim(const xseg::Directory& segment);
  // Throws unless this is the segment's store. A run that takes over from another calls this
  // instead of `claim`, and then `take_over`.
  void check_is_claimed(const xseg::Directory& segment);
  // Waits for the previous run to release the lock.
  void take_over();
  void unlock() const;

  const std::string& path() const { return path_; }
  // The folder's descriptor, which holds the lock.
  int fd() const { return folder_.get(); }
  // Opens a subfolder of `parent`, and makes it if it is missing.
  xseg::Fd open_folder(int parent, const std::string& name) const;

  const Superblock& superblock() const { return superblock_; }
  // Writes and syncs the superblock. Only one thread at a time may call it.
  Status save(Superblock superblock);
  void save_or_throw(const Superblock& superblock) {
    if (save(superblock) != Status::kOk)
      throw xseg::Error("cannot write to the store " + xseg::quoted(path_));
  }

  // A new file in `drafts/`, to be written and then renamed into place. The destructor removes it
  // if it was not renamed. Any thread may make one.
  class TempFile {
   public:
    explicit TempFile(StoreFolder& root);
    TempFile(const TempFile&) = delete;
    TempFile& operator=(const TempFile&) = delete;
    ~TempFile();

    // Negative, with errno set, if the file could not be made.
    int fd() const { return fd_.get(); }
    Status move_to(int folder, const std::string& name, bool syncs_first);

   private:
    int drafts_;
    std::string name_;
    xseg::Fd fd_;
  };

 private:
  void load();
  void check_last_user(const xseg::Directory& segment) const;
  void remove_temp_files();

  std::string path_;
  xseg::Fd folder_;
  xseg::Fd superblock_file_;
  xseg::Fd drafts_;
  Superblock superblock_;
  std::atomic<uint64_t> last_temp_{0};
};

}  // namespace filed
