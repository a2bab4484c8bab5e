#pragma once

#include <cstdio>
#include <memory>

#include "tools/skerry/import/server.hpp"

namespace skerry::importer {

// The keys of a server, in a file that has no name and ends with this process.
//
// memcached can list its keys in two ways. `metadump all` walks the LRUs, and skips items that move
// meanwhile, which are the ones in use. `metadump hash` misses none, but it keeps a lock on some
// items while it waits for a slow reader, and then the server's clients hang, this one too. So the
// list is taken at full speed, before any item is asked for.
class KeyList {
 public:
  struct Entry {
    std::string key;
    uint32_t size;  // Roughly that of its item, when it was listed.
  };

  // This and `next` throw xseg::Error.
  KeyList(Server& source, Progress& progress, Patience& patience);

  // Nothing after the last.
  std::optional<Entry> next();

 private:
  void add(const Entry& entry);
  void require(bool success) const;

  std::string folder_;
  std::unique_ptr<std::FILE, int (*)(std::FILE*)> file_;
};

}  // namespace skerry::importer
