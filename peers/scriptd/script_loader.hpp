#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>

#include "peers/scriptd/script_registry.hpp"
#include "xseg/directory.hpp"

namespace scriptd {

// The texts of scripts, by name.
using Texts = std::map<std::string, std::string, std::less<>>;

// Reads the active scripts: the built-in ones, and those in a folder. It checks each with a trial
// load, and then loads a copy for each event loop. The loops may call only `version` and
// `take_changes`. The main thread calls the rest.
class ScriptLoader {
 public:
  // With no folder, there are only the built-in scripts. `budget` must outlive the loader.
  ScriptLoader(std::string folder, const Budget& budget, unsigned threads)
      : folder_(std::move(folder)), budget_(budget), changes_(threads) {}

  // Loads all scripts. Throws xseg::Error at the first error.
  void load();
  // Loads what has changed, and returns a log line for each change and each error. A script with an
  // error keeps its old version.
  std::vector<std::string> reload();

  // Saves the folder's scripts, as a Document, in a file of the segment. So a run that follows a
  // crash does not depend on what the folder holds by then. Throws xseg::Error.
  void save_to(const xseg::Directory& directory, const std::string& file) const;
  // Loads the saved scripts, or the folder if their file is damaged. Throws xseg::Error.
  void restore_from(const xseg::Directory& directory, const std::string& file);

  // Returns prefixes that cover every key that names a call or a Lua object, or has a hook.
  std::vector<std::string> prefixes() const;

  // A number that rises whenever the scripts change.
  uint64_t version() const { return version_.load(std::memory_order_acquire); }
  // Returns what has changed since this thread last asked, for ScriptRegistry::update.
  std::vector<ScriptRegistry::Entry> take_changes(unsigned thread);

 private:
  std::vector<std::string> names_in_folder() const;
  std::string read(const std::string& name) const;
  // Makes these scripts and the built-in ones the active set, and queues the changes for each loop.
  void activate(Texts own);

  std::string folder_;
  const Budget& budget_;
  Texts own_;                                                 // From the folder.
  Texts active_;                                              // From the folder, and built in.
  std::map<std::string, std::vector<std::string>> prefixes_;  // Of each active script.
  std::mutex mutex_;
  std::vector<std::vector<ScriptRegistry::Entry>> changes_;  // By thread, under the mutex.
  std::atomic<uint64_t> version_{1};
};

}  // namespace scriptd
