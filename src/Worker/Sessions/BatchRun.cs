using System.Text;
using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Values;
using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Sessions;

/// <summary>The steps of one <c>StatementBatch</c>, run inside its transaction.</summary>
internal sealed class BatchRun
{
    private static readonly byte[] CellMark = Encoding.UTF8.GetBytes(BlockHeader.CellMark);

    private readonly Driver _driver;
    private readonly ScriptRunner _scripts;
    private readonly long _number;
    private readonly Step[] _steps;

    /// <summary>Refuses the batch if any step's text is unfit, before any has run.</summary>
    public BatchRun(Driver driver, ScriptRunner scripts, RequestText text, ValueCursor arguments)
    {
        _driver = driver;
        _scripts = scripts;
        _number = arguments.Number();
        _steps = new Step[arguments.IsAtEnd ? 0 : text.Steps.Length];
        for (var index = 0; index < _steps.Length; index++)
        {
            long? expectedRows = arguments.Next().TryGetInt64(out var rows) ? rows : null;
            var isReferredTo = arguments.Number() != 0;
            var stepText = text.Steps[index].With(planEachTime: arguments.Number() != 0);
            var start = arguments.Offset;
            arguments.Skip(arguments.Number());
            var mayRefer = arguments.Bytes.AsSpan(start..arguments.Offset).IndexOf(CellMark) >= 0;
            _steps[index] = new Step(stepText, arguments.Bytes, start, expectedRows, isReferredTo, mayRefer);
            try
            {
                Check(_steps[index]);
            }
            catch (RequestException refusal)
            {
                throw AtStep(refusal.Error with { StatementIndex = index });
            }
        }
    }

    /// <summary>Null where the steps go one by one.</summary>
    public IStepSender? Sender => _steps.Length > 0 ? _driver.StepSender : null;

    public void Run()
    {
        try
        {
            RunSteps();
            Sender?.Finish();
        }
        finally
        {
            Sender?.Abandon();
        }
    }

    /// <summary>Puts a step's error into words. Only after the rollback is it known what is left.</summary>
    public RequestException AtStep(ErrorInfo error)
    {
        var consequence = error.Outcome == Outcome.Unknown ? "a part of it may have taken effect" : "nothing of it was stored";
        var message = $"The batch stopped at step {error.StatementIndex + 1} of {_steps.Length}; {consequence}. {error.Message}";
        return new(error.IsCancellation || _driver.Setup.Interrupter.Current is { IsBatchOfCommands: true } ? error : error with { Message = message });
    }

    private void RunSteps()
    {
        var firstRows = new object?[]?[_steps.Length];
        for (var index = 0; index < _steps.Length; index++)
        {
            try
            {
                if (Sender is { IsUnderWay: false } sender)
                {
                    SendAhead(sender, index, firstRows);
                }

                firstRows[index] = RunStep(index, firstRows);
            }

            // A connection that is lost with the end on its way has not stopped the batch at any step that we could name.
            catch (Exception exception) when (Sender is not { HasSentEnd: true } && Failures.Describe(exception, _driver) is { } error)
            {
                throw new RequestException(error with { StatementIndex = index });
            }
        }
    }

    private void SendAhead(IStepSender sender, int first, object?[]?[] firstRows)
    {
        var next = first;
        try
        {
            for (; next < _steps.Length; next++)
            {
                var step = _steps[next];
                var arguments = step.MayRefer ? WithCells(next, firstRows, answered: first) : step.Arguments;
                if (arguments is null || !_scripts.TrySendAhead(sender, step.Text, arguments, step.MayRefer ? 0 : step.Offset, step.ExpectedRows is not null))
                {
                    break;
                }
            }
        }
        catch (Exception exception) when (exception is OutOfMemoryException or RequestException { Error.IsFatal: false })
        {
            // Reported when that step runs.
        }

        sender.Send(reachesEnd: next == _steps.Length);
    }

    private void Check(Step step)
    {
        var statements = _scripts.ParseInBlock(step.Text, step.Arguments, step.Offset).Statements;
        if (statements is not [var statement])
        {
            throw RequestException.Usage($"A step takes one statement, and this one has {statements.Length}.");
        }

        Confinement.CheckInBlock(statement, _driver.Dialect, allowsSavepoints: false);
    }

    /// <summary>Gives its first row, if it has one that a later step may ask for.</summary>
    private object?[]? RunStep(int index, object?[]?[] firstRows)
    {
        var (step, replies) = (_steps[index], _driver.Setup.Replies);
        var results = replies.ResultCount;
        replies.ForgetFirstRow(keepsNext: step.IsReferredTo);
        if (step.MayRefer)
        {
            _scripts.RunInBlock(step.Text, WithCells(index, firstRows, answered: index)!, 0);
        }
        else
        {
            _scripts.RunInBlock(step.Text, step.Arguments, step.Offset);
        }

        // SQLite's counters follow a write as a result of their own.
        if (replies.ResultCount != results + 1 && _driver.Setup.Interrupter.Current is not { CarriesCounters: true })
        {
            throw RequestException.Usage("The statement gave several results, and a step has room for one. Run it with ExecAsync in a scope.");
        }

        if (step.ExpectedRows is { } expected && replies.RowsAffected != expected)
        {
            var message = $"The statement affected {replies.RowsAffected} row(s), and its ExpectedRows is {expected}.";
            throw new RequestException(new ErrorInfo(ErrorKind.Conflict, Outcome.Failed, message));
        }

        return replies.FirstRow;
    }

    /// <summary>Null if it needs a cell of a step that is not among the first <paramref name="answered"/>.</summary>
    private byte[]? WithCells(int index, object?[]?[] firstRows, int answered)
    {
        var isTooEarly = false;
        var values = ValueReader.ReadList(_steps[index].Arguments.AsMemory(_steps[index].Offset));
        var encoded = new FrameBuffer();
        ValueWriter.WriteList(encoded, Array.ConvertAll(values, Fill));
        return isTooEarly ? null : encoded.Written.ToArray();

        object? Fill(object? value) => value switch
        {
            TypedArg { DatabaseType: BlockHeader.CellMark, Value: long[] and [var batch, var step, var column] } => Cell(batch, step, column),
            TypedArg typed => typed with { Value = Fill(typed.Value) },
            NamedArg named => named with { Value = Fill(named.Value) },
            object?[] list when list.GetType() == typeof(object[]) => Array.ConvertAll(list, Fill),
            Dictionary<string, object?> entries => entries.ToDictionary(entry => entry.Key, entry => Fill(entry.Value)),
            _ => value,
        };

        object? Cell(long batch, long step, long column)
        {
            if (batch != _number || step < 0 || step >= index)
            {
                throw RequestException.Usage("An argument is the Cell of a step that is not an earlier one of this batch.");
            }

            if (step >= answered)
            {
                isTooEarly = true;
                return null;
            }

            var row = firstRows[step] ?? throw new RequestException(
                new ErrorInfo(ErrorKind.Conflict, Outcome.Failed, $"An argument is a Cell of step {step + 1}, which gave no row."));
            return column >= 0 && column < row.Length
                ? row[column]
                : throw RequestException.Usage($"An argument is Cell({column}) of step {step + 1}, which has {row.Length} column(s), counted from 0.");
        }
    }

    private sealed record Step(RequestText Text, byte[] Arguments, int Offset, long? ExpectedRows, bool IsReferredTo, bool MayRefer);
}
