#pragma once

#include <optional>

#include "peers/common/memcached/blocking/key_file.hpp"
#include "peers/common/memcached/blocking/server.hpp"
#include "tools/import/patience.hpp"

namespace skerry::importer {

using memcached::blocking::Place;
using memcached::blocking::Server;

// The keys of a server. The list is taken whole, at full speed, before any item is asked for.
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
  memcached::blocking::KeyFile file_;
};

}  // namespace skerry::importer
