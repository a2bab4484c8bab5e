#pragma once

#include <optional>

#include "peers/replicator/logic/node_state.hpp"
#include "xseg/layout/gate_file.hpp"
#include "xseg/state_file.hpp"
#include "xtypes/commit.hpp"

namespace replicator {

// The files of the segment that let a node outlive its process. "<port>.node" has the NodeState and
// the dirty keys, and "<port>.list" has the node's list. Methods throw xseg::Error.
class NodeFile {
 public:
  NodeFile(const xseg::Directory& directory, const std::string& port);

  // The last list that was given to `save_list`. Null if there is no node, or if that list could
  // not be written: the node must not act on an older one, so it has to read the list store.
  std::shared_ptr<const ring::List> list() const;

  // Waits until the previous run has released the file. Call it before any method below.
  void acquire() { file_->acquire(); }
  // The node's memory. If there is no node, this starts a new one with a random token.
  NodeMemory memory(xseg::GateFile& gate);
  Token token() const { return layout().state.token; }
  // Whether a node has been started here, and has not ended.
  bool has_node() const { return layout().state.token != 0; }
  // If this throws, it may be called again.
  void save_list(const ring::List& list) const;
  // Ends the node, so that the next process starts a new one.
  void end_node() { xtypes::commit(layout().state.token, 0); }

 private:
  struct Layout {
    static constexpr uint64_t kMagic = 0x2e45'444f'4e59'4b53;  // "SKYNODE."

    xseg::FileStamp stamp;
    NodeState state;
    Version min_list_version;  // Zero, or the version of the last list that could not be written.
    alignas(256) std::array<DirtyKey, 4096> written_keys;
    std::array<DirtyKey, 2048> received_keys;
    std::array<LastBatches, ring::List::kMaxMembers> last_batches;
    PrefixState::Halves prefixes;
  };
  static_assert(sizeof(Layout) == 6945 * sizeof(DirtyKey) && offsetof(Layout, state) == 16);

  Layout& layout() const { return file_->as<Layout>(); }

  const xseg::Directory& directory_;
  std::string list_file_;
  std::optional<xseg::StateFile> file_;
};

}  // namespace replicator
