#pragma once

namespace skerry::importer {

// `skerry import`, from the word "import" on. Returns the exit status: 0 if every item is accounted
// for, 2 if it ran to the end but some failed, 1 if it did not, and 64 for wrong flags.
int run(int argc, char** argv);

}  // namespace skerry::importer
