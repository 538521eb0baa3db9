//! The command line.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use lexopt::prelude::*;

use crate::error::{Error, ErrorKind, Result, nearest};
use crate::fit::{Fit, Fitter};
use crate::machine::{in_parallel, say, survive_file_size_limit};
use crate::model::Model;
use crate::output::OutputFolder;
use crate::results::{Run, Series, SeriesPlan};
use crate::run::{Outcome, Ranks, RunFile};
use crate::validation::{self, Validation};

const USAGE: &str = "\
Monte Carlo radiative transfer through stellar winds

Usage:
  windlight run FILE.toml --out DIR [options]   run a run file
  windlight fit FILE.toml --out DIR [options]   fit a run file to the spectrum that its [fit] names
  windlight series FILE.toml SNAPSHOT... --out DIR [options]
                                                run it on each snapshot, for their mean and variance
  windlight inspect MODEL                       describe a model's file, and start a run file for it
  windlight example --out DIR [options]         run the embedded model
  windlight validate --out DIR [options]        reproduce the tables of the paper

Options:
  --packets N   the number of packets, such as 2e7
  --seed N      the seed of the random numbers
  --threads N   the number of threads; all cores by default
  --resume      go on from the checkpoint in DIR";

const OPTIONS: [&str; 7] = ["--out", "--packets", "--seed", "--threads", "--resume", "--help", "--version"];
const RUN_CHECKPOINT: &str = "checkpoint.bin";
const VALIDATION_PACKETS: u64 = 2_000_000;
/// A logged packet takes at least this much disk, and a row of any other table at most this much.
const BYTES_PER_PACKET_OR_ROW: u64 = 100;
/// The disk that must be free for a fit, a series or a validation.
const LEAST_FREE_BYTES: u64 = 20_000_000;

#[derive(Default)]
struct Arguments {
    words: Vec<PathBuf>,
    out: Option<PathBuf>,
    packets: Option<u64>,
    seed: Option<u64>,
    threads: Option<usize>,
    resume: bool,
}

/// Runs the command with the arguments of this process.
pub fn main() -> ExitCode {
    let fail = |error: &Error| {
        say(&format!("error: {error}"));
        if error.kind() == ErrorKind::Internal { 1 } else { 2 }
    };
    survive_file_size_limit();
    Ranks::join(|ranks| parse()?.map_or(Ok(()), |arguments| arguments.carry_out(ranks)), fail).into()
}

fn misuse(problem: impl std::fmt::Display) -> Error {
    input_error!("{problem}; see `windlight --help`")
}

/// Prints on stdout. A closed pipe is no failure.
fn answer(text: &str) {
    let _ = std::io::Write::write_all(&mut std::io::stdout(), format!("{text}\n").as_bytes());
}

fn whole_number(parser: &mut lexopt::Parser, option: &str) -> Result<u64> {
    let text = parser.value().map_err(misuse)?.to_string_lossy().into_owned();
    let digits = text.replace('_', "");
    let written_as_real =
        || digits.parse().ok().filter(|real: &f64| real.fract() == 0.0 && (0.0..9e15).contains(real));
    let number = digits.parse().ok().or_else(|| written_as_real().map(|real| real as u64));
    number.ok_or_else(|| input_error!("{option} is \"{text}\"; give a whole number that is not negative"))
}

/// `None` if the arguments only asked for help or the version.
fn parse() -> Result<Option<Arguments>> {
    let (mut parser, mut arguments) = (lexopt::Parser::from_env(), Arguments::default());
    let answer = |text: &str| {
        answer(text);
        Ok(None)
    };
    while let Some(argument) = parser.next().map_err(misuse)? {
        match argument {
            Long("out") => arguments.out = Some(parser.value().map_err(misuse)?.into()),
            Long("packets") => arguments.packets = Some(whole_number(&mut parser, "--packets")?),
            Long("seed") => arguments.seed = Some(whole_number(&mut parser, "--seed")?),
            Long("threads") => arguments.threads = Some(whole_number(&mut parser, "--threads")? as usize),
            Long("resume") => arguments.resume = true,
            Long("help") | Short('h') => return answer(USAGE),
            Long("version") | Short('V') => return answer(concat!("windlight ", env!("CARGO_PKG_VERSION"))),
            Value(word) => arguments.words.push(word.into()),
            Long(name) => {
                let near = nearest(&format!("--{name}"), OPTIONS).unwrap_or_default();
                bail!("unknown option --{name}; did you mean {near}?");
            }
            Short(_) => return Err(misuse(argument.unexpected())),
        }
    }
    Ok(Some(arguments))
}

impl Arguments {
    fn carry_out(&self, ranks: Ranks) -> Result<()> {
        let Some((command, files)) = self.words.split_first() else {
            bail!("no command is given\n\n{USAGE}");
        };
        let out = || {
            self.out
                .as_deref()
                .filter(|out| *out != Path::new(""))
                .ok_or_else(|| misuse("--out DIR is missing"))
        };
        match (command.to_string_lossy().as_ref(), files) {
            ("run", [file]) => self.run(RunFile::read(file)?, out()?, ranks),
            ("run", _) => Err(misuse("`run` takes one run file")),
            ("fit", [_]) if ranks.count > 1 => {
                Err(misuse("`fit` uses the cores of one machine, and not MPI"))
            }
            ("fit", [file]) => self.fit(RunFile::read(file)?, out()?),
            ("fit", _) => Err(misuse("`fit` takes one run file")),
            ("series", _) if ranks.count > 1 => {
                Err(misuse("`series` uses the cores of one machine, and not MPI"))
            }
            ("series", [file, snapshots @ ..]) => self.series(RunFile::read(file)?, snapshots, out()?),
            ("series", []) => Err(misuse("`series` takes a run file and its snapshots")),
            ("inspect", [file]) => Model::inspect(file).map(|text| answer(&text)),
            ("inspect", _) => Err(misuse("`inspect` takes the file of one model")),
            ("example", []) => self.run(RunFile::example()?, out()?, ranks),
            ("validate", []) if self.resume || ranks.count > 1 => {
                Err(misuse("`validate` takes neither --resume nor MPI"))
            }
            ("validate", []) => self.validate(out()?),
            (name @ ("example" | "validate"), _) => Err(misuse(format!("`{name}` takes no file"))),
            (name, _) => {
                let near = nearest(name, ["run", "fit", "series", "inspect", "example", "validate"])
                    .unwrap_or_default();
                Err(input_error!("unknown command `{name}`; did you mean `{near}`?"))
            }
        }
    }

    fn with_options(&self, mut file: RunFile) -> RunFile {
        let run = &mut file.run;
        (run.packets, run.seed) = (self.packets.or(run.packets), self.seed.unwrap_or(run.seed));
        run.threads = self.threads.or(run.threads);
        file
    }

    fn fit(&self, file: RunFile, out: &Path) -> Result<()> {
        let mut folder = OutputFolder::for_command(out, &Fit::KIND)?;
        let mut fitter = Fitter::of(self.with_options(file))?;
        folder.check(&Fit::TABLES, LEAST_FREE_BYTES)?;
        fitter.checkpoint = Some(folder.checkpoint("fit_checkpoint.parquet", self.resume)?);
        let fit = fitter.run()?;
        fit.save_in(&folder)?;
        say(&format!("{fit}\nthe results are in {}", out.display()));
        Ok(())
    }

    fn series(&self, file: RunFile, snapshots: &[PathBuf], out: &Path) -> Result<()> {
        let (file, mut folder) = (self.with_options(file), OutputFolder::for_command(out, &Series::KIND)?);
        folder.check(&Series::table_names(&file.table_names(), file.observers.len()), LEAST_FREE_BYTES)?;
        let checkpoints = Some(folder.checkpoint("series_checkpoint", self.resume)?);
        let plan = SeriesPlan {
            file,
            snapshots: snapshots.into(),
            checkpoints,
            scratch: Some(out.into()),
            quiet: false,
        };
        let series = plan.run()?;
        series.save_in(&folder)?;
        series.warnings().iter().for_each(|warning| say(&format!("warning: {warning}")));
        say(&format!("{} snapshots; the results are in {}", snapshots.len(), out.display()));
        Ok(())
    }

    fn run(&self, file: RunFile, out: &Path, ranks: Ranks) -> Result<()> {
        let file = self.with_options(file);
        let (source, tables, threads) = (file.source.clone(), file.table_names(), file.run.threads);
        let in_file = |error: Error| error.in_run_file(source.as_deref());
        // Only the first rank has the folder, and speaks.
        let mut folder = ranks.is_first().then(|| OutputFolder::for_command(out, &Run::KIND)).transpose()?;
        in_parallel(threads, || {
            let mut simulation = file.simulation()?;
            if let Some(folder) = &mut folder {
                say(&simulation.to_string());
                Ranks::binding_warning(threads).inspect(|warning| say(&format!("warning: {warning}")));
                let rows = simulation.expected_rows().map_err(in_file)?;
                folder.check(&tables, BYTES_PER_PACKET_OR_ROW.saturating_mul(rows))?;
                folder.checkpoint(RUN_CHECKPOINT, self.resume)?;
            }
            simulation = simulation.checkpoint(out.join(RUN_CHECKPOINT));
            simulation.storage.log_folder = Some(out.into());
            let outcome = Outcome::new(&simulation, ranks).map_err(in_file)?;
            if let Some(folder) = &folder {
                let (packets, seconds) = (outcome.totals.packets, outcome.transport_seconds());
                let run = Run::of(outcome)?;
                run.save_in(folder)?;
                run.warnings().iter().for_each(|warning| say(&format!("warning: {warning}")));
                say(&format!("{packets} packets in {seconds:.2} s; the results are in {}", out.display()));
            }
            Ok(())
        })
    }

    fn validate(&self, out: &Path) -> Result<()> {
        let folder = OutputFolder::for_command(out, &Validation::KIND)?;
        folder.check(&validation::TABLES, LEAST_FREE_BYTES)?;
        let (packets, seed) = (self.packets.unwrap_or(VALIDATION_PACKETS), self.seed.unwrap_or(1));
        say(&format!(
            "validating both models of the paper's Table 1, with {packets} packets for each spectrum"
        ));
        let validation = in_parallel(self.threads, || Validation::of_paper_with_seed(packets, seed))?;
        validation.save_in(&folder)?;
        say(&format!("{validation}\nthe tables and plots are in {}", out.display()));
        Ok(())
    }
}
