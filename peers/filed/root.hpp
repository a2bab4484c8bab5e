#pragma once

#include <atomic>
#include <bit>
#include <string>

#include "peers/filed/failure.hpp"
#include "xseg/directory.hpp"
#include "xseg/layout/file.hpp"

namespace filed {

// The store's file `skerry-store`. It lies within one sector, which a disk writes whole or not at
// all, and it is written in place, so that a full disk does not keep the store from opening. Its
// version covers the names and formats of all the store's files. Numbers are little-endian.
struct Ledger {
  static constexpr uint64_t kMagic = 0x4552'4f54'5359'4b53;  // "SKYSTORE"
  static constexpr uint32_t kVersion = 2;
  static constexpr uint32_t kOldestVersion = 1;  // Its files are all valid in the current version.

  uint64_t magic = kMagic;
  uint32_t version = kVersion;
  xseg::Seconds flush_at = xseg::kNever;  // A flush of all items that is planned.
  uint64_t flushed_up_to = 0;             // Items with this sequence or a lower one are gone.
  uint64_t cas_ceiling = 0;               // No higher sequence has been issued.
  uint64_t token = 0;                     // See storage::StoreIdentity.
  xseg::FixedText<103> segment{};         // The one that used the store last.
  xseg::FixedText<38> open_in_boot{};     // Empty once everything was synced, at a clean stop.
  bool items_may_be_unsynced = false;
  uint64_t checksum = 0;
};
static_assert(sizeof(Ledger) == 192 && std::endian::native == std::endian::little);

// The folder of a store. The calls that give no Status throw xseg::Error.
class Root {
 public:
  // Refuses a path with no store in it, if the segment already has one.
  static void check_is_there(const std::string& path, const xseg::Directory& segment);
  // Makes the folder if there is none. It refuses one that has something else under a name of ours.
  explicit Root(const std::string& path);

  // Locks the store, and makes it this segment's. It refuses if that could lose dirty data, or
  // leave a cache stale.
  void claim(const xseg::Directory& segment);
  // The same in two steps, for a run that takes over: the second waits for the old one to end.
  void check_is_claimed(const xseg::Directory& segment);
  void inherit();
  void unlock() const;

  const std::string& path() const { return path_; }
  // It holds the lock.
  int fd() const { return folder_.get(); }
  // Opens one of the store's own folders, which it makes if need be.
  xseg::Fd open_folder(int parent, const std::string& name) const;

  // One thread at a time may change the ledger.
  const Ledger& ledger() const { return ledger_; }
  Status save(Ledger ledger);

  // A file that is written whole, and then moved to its place. Any thread may make one.
  class Draft {
   public:
    explicit Draft(Root& root);
    Draft(const Draft&) = delete;
    Draft& operator=(const Draft&) = delete;
    ~Draft();

    // Negative, with errno set, if it could not be made.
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
  void clear_drafts();

  std::string path_;
  xseg::Fd folder_;
  xseg::Fd ledger_file_;
  xseg::Fd drafts_;
  Ledger ledger_;
  std::atomic<uint64_t> last_draft_{0};
};

}  // namespace filed
