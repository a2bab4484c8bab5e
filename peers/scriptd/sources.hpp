#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>

#include "peers/scriptd/library.hpp"
#include "xseg/directory.hpp"

namespace scriptd {

// The texts of scripts, by name.
using Texts = std::map<std::string, std::string, std::less<>>;

// The scripts that are in force: the built-in ones, and those of a folder. Each has been loaded
// once, as a trial. One thread changes them, and loads a copy for each event loop. The loops call
// only `edition` and `take_changes`.
class Sources {
 public:
  // With no folder, there are only the built-in ones. `budget` outlives it.
  Sources(std::string folder, const Budget& budget, unsigned threads)
      : folder_(std::move(folder)), budget_(budget), changes_(threads) {}

  // Throws xseg::Error at the first flaw.
  void load();
  // Gives a line for each change and each flaw. A script with a flaw stays as it was.
  std::vector<std::string> reload();

  // A run that follows a crash must not depend on what the folder holds by then. So the scripts are
  // kept in a file of the segment, as a Document. Both throw xseg::Error.
  void keep_in(const xseg::Directory& directory, const std::string& file) const;
  void restore_from(const xseg::Directory& directory, const std::string& file);

  // It rises with each change.
  uint64_t edition() const { return edition_.load(std::memory_order_acquire); }
  // For Library::update: what has changed since that thread last asked.
  std::vector<Library::Entry> take_changes(unsigned thread);

 private:
  std::vector<std::string> names_in_folder() const;
  std::string read(const std::string& name) const;
  void put_in_force(Texts own);

  std::string folder_;
  const Budget& budget_;
  Texts own_;       // The folder's.
  Texts in_force_;  // With the built-in ones.
  std::mutex mutex_;
  std::vector<std::vector<Library::Entry>> changes_;  // For each thread. The mutex guards them.
  std::atomic<uint64_t> edition_{1};
};

}  // namespace scriptd
