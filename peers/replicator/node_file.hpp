#pragma once

#include <optional>

#include "peers/replicator/logic/memory.hpp"
#include "xseg/state_file.hpp"

namespace replicator {

// What a node keeps in the segment, so that it outlives its process: the Memory and the notes in
// "<port>.node", and the list in "<port>.list". Calls throw xseg::Error.
class NodeFile {
 public:
  NodeFile(const xseg::Directory& directory, const std::string& port);

  // The last list that was given to `keep`, if a node has lived here and not ended. Null if that
  // list could not be written: an older one must not be acted on, so the store has to be asked.
  std::shared_ptr<const ring::List> list() const;

  // The rest needs this, which waits for the run before to end.
  void acquire() { file_->acquire(); }
  // Of the node that lives here. If none does, a new one begins.
  Memory& memory();
  std::span<Note> notes() { return layout().notes; }
  bool has_node() const { return layout().memory.token != 0; }
  // If it throws, it may be called again.
  void keep(const ring::List& list) const;
  void end_node();

 private:
  struct Layout {
    static constexpr uint64_t kMagic = 0x2e45'444f'4e59'4b53;  // "SKYNODE."

    xseg::FileStamp stamp;
    Memory memory;
    Version least_list;  // Zero, or the version of the last list that could not be written.
    alignas(256) std::array<Note, 4096> notes;
  };
  static_assert(sizeof(Layout) == 4097 * sizeof(Note) && offsetof(Layout, memory) == 16);

  Layout& layout() const { return file_->as<Layout>(); }

  const xseg::Directory& directory_;
  std::string list_file_;
  std::optional<xseg::StateFile> file_;
};

}  // namespace replicator
