//! The lock file: its place, its text, and reading and writing it.

use std::fmt;
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use rangemap::RangeSet;
use switchback_model::reader::{self, BadFile, Names, Source, Table, quote};

use super::{Lock, Pool, Series};

const HEADING: &str = "\
# The numbers that `switchback lab export` has given to the lab file beside this one.
# Keep the two together, and don't edit this one.

version = 1
";
const CONFLICT_MARKERS: [&str; 3] = ["<<<<<<<", "=======", ">>>>>>>"];
const REMEDY: &str = "is left as it is; restore it from version control, or move it away and export into the folder \
                      of the deployed node files, whose numbers are then kept";

impl Lock {
    /// Where a lab file's lock file belongs: `metro.lock` for `metro.toml`. A pipe has no such place.
    pub fn path_beside(design: &Path) -> Option<PathBuf> {
        let design = if design.is_symlink() { design.canonicalize().ok()? } else { design.into() };
        design.is_file().then(|| match design.extension() {
            Some(extension) if extension == "toml" => design.with_extension("lock"),
            _ => design.with_added_extension("lock"),
        })
    }

    /// Reads a lock file, if there is one.
    pub fn load(path: &Path) -> Result<Option<Self>, BadFile> {
        match path.symlink_metadata() {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(None),
            _ => Self::read(&Source::open(path)?).map(Some),
        }
    }

    pub fn read(source: &Source) -> Result<Self, BadFile> {
        let is_marker = |line: &str| CONFLICT_MARKERS.iter().any(|marker| line.starts_with(marker));
        if let Some(index) = source.text().lines().position(is_marker) {
            let remedy = "take the whole file from the side that is deployed, and export again";
            return Err(BadFile::whole(
                source.name(),
                format!("has a merge conflict on line {}; {remedy}", index + 1),
            ));
        }
        let mut is_whole = false;
        let lock = reader::read(source, |top| {
            let (mut lock, mut pools) = (Self::default(), Names::new("pool"));
            top.each("ends", |table| _ = lock.read_ends(table));
            top.each("pool", |table| _ = lock.read_pool(table, &mut pools));
            is_whole = top.table("end", |_| Some(())).is_some();
            Some(lock)
        });
        match lock {
            Ok(_) if !is_whole => {
                Err(BadFile::whole(source.name(), "is cut short: it lacks its last line, `[end]`".into()))
            }
            lock => lock,
        }
        .map_err(|bad| bad.and(REMEDY.into()))
    }

    fn read_ends(&mut self, table: &Table) -> Option<()> {
        let [entry, first, last] = ["of", "first", "last"].map(|key| table.get(table.required(key, "\"a\"")));
        self.ends.insert(entry?, [first?, last?]);
        Some(())
    }

    fn read_pool(&mut self, table: &Table, pools: &mut Names<()>) -> Option<()> {
        let pool =
            table.get_with(table.required("of", "\"labels at a\""), |text: String| text.parse::<Pool>());
        let pool = pool.filter(|pool| pools.declare(table, "of", &pool.to_string(), ()).is_some());
        let mut entries = Names::new("entry");
        table.each("held", |table| {
            let entry = table.get::<String>(table.required("by", "\"service office\""));
            let entry = entry.filter(|entry| entries.declare(table, "by", entry, ()).is_some());
            let series = self.read_unused(table, table.required("numbers", "\"1001\""), pool.as_ref());
            if let (Some(pool), Some(entry), Some(series)) = (&pool, entry, series) {
                self.hold(pool, &entry, series);
            }
        });
        let freed = self.read_unused(table, "freed", pool.as_ref())?;
        let ledger = self.pools.entry(pool?).or_default();
        ledger.freed.extend(freed.runs().iter().cloned());
        ledger.used.extend(freed.runs().iter().cloned());
        Some(())
    }

    /// Two branches that each took the next number can merge without a conflict, and this is what finds it.
    fn read_unused(&self, table: &Table, key: &'static str, pool: Option<&Pool>) -> Option<Series> {
        table.get_with(key, |text: String| {
            let series: Series = text.parse()?;
            let Some(pool) = pool else { return Ok(series) };
            let (earlier, mut own) = (self.pools.get(pool).map(|ledger| &ledger.used), RangeSet::new());
            for run in series.runs() {
                if !(pool.range().contains(&run.start) && pool.range().contains(&(run.end - 1))) {
                    return Err(format!("{text} is out of the range of {pool}"));
                }
                let other = earlier.into_iter().chain([&own]).find_map(|used| used.overlapping(run).next());
                if let Some(twice) = other.map(|other| other.start.max(run.start)) {
                    let holder = self.holder(pool, twice).unwrap_or("this entry");
                    return Err(format!("{twice} is among the {pool} twice, since {holder} has it too"));
                }
                own.insert(run.clone());
            }
            Ok(series)
        })
    }

    /// Replaces the file in one step, so that a crash or a full disk leaves the old one.
    pub fn save(&self, path: &Path) -> io::Result<()> {
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let directory = path.parent().unwrap_or(&path);
        let mut draft =
            tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(directory)?;
        draft.write_all(self.to_string().as_bytes())?;
        draft.as_file().sync_all()?;
        draft.persist(&path)?;
        File::open(directory)?.sync_all()
    }
}

impl fmt::Display for Lock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{HEADING}\nends = [")?;
        for (entry, [first, last]) in &self.ends {
            writeln!(
                f,
                "    {{ of = {}, first = {}, last = {} }},",
                quote(entry),
                quote(first),
                quote(last)
            )?;
        }
        writeln!(f, "]")?;
        for (pool, ledger) in &self.pools {
            writeln!(f, "\n[[pool]]\nof = {}\nheld = [", quote(&pool.to_string()))?;
            for (entry, series) in &ledger.held {
                writeln!(f, "    {{ by = {}, numbers = \"{series}\" }},", quote(entry))?;
            }
            writeln!(f, "]")?;
            let mut freed = Series::default();
            ledger.freed.iter().for_each(|run| freed.push(run.start, run.end - run.start));
            if freed.count() > 0 {
                writeln!(f, "freed = \"{freed}\"")?;
            }
        }
        writeln!(f, "\n[end]")
    }
}
