using System.Collections.ObjectModel;
using System.Data.Common;
using System.Globalization;
using AsyncDb.Protocol;
using AsyncDb.Values;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers.Provider;

/// <summary>Writes what a provider's reader gives to the reply.</summary>
internal sealed class ResultCopier(Driver driver)
{
    private readonly ReplyWriter _replies = driver.Setup.Replies;
    private WorkerRequest? _request;
    private int _extraResults;
    private bool _isWanted;
    private long _rows;
    private string? _fault;

    /// <summary>Of the result that began last, where the provider has it at hand.</summary>
    public ReadOnlyCollection<DbColumn>? Schema { get; private set; }

    /// <summary>Why the statement that was copied last has lost rows that the app wanted; its outcome is the driver's to say.</summary>
    public ErrorInfo? Failure => _fault is null ? _replies.RowsRefused : new ErrorInfo(ErrorKind.Usage, Outcome.Unknown, _fault);

    /// <summary>
    /// Writes a result for each set of rows, or one without columns, and returns the number of rows. When no more are wanted it
    /// calls <paramref name="stop"/>, and reads on: only the end tells whether a write took effect.
    /// </summary>
    public long Copy(DbDataReader reader, Action stop)
    {
        _extraResults = _request == driver.Setup.Interrupter.Current ? _extraResults : 0;
        (_request, _isWanted, _rows, _fault, Schema) = (driver.Setup.Interrupter.Current, true, 0, null, null);
        var hasResult = false;
        do
        {
            if (reader.FieldCount == 0)
            {
                continue;
            }

            if (hasResult && ++_extraResults > Wire.MaxExtraResults)
            {
                (_isWanted, _fault) = (false, _fault ?? $"The request gave more than {Wire.MaxExtraResults} sets of rows.");
            }

            if (_isWanted)
            {
                BeginResult(reader, endsAnother: hasResult);
            }

            hasResult = true;
            CopyRows(reader, stop);
        }
        while (reader.NextResult());

        if (!hasResult)
        {
            _replies.BeginResult(ColumnSet.None);
        }

        return _rows;
    }

    private void BeginResult(DbDataReader reader, bool endsAnother)
    {
        var (names, types) = (new string[reader.FieldCount], new string[reader.FieldCount]);
        for (var column = 0; column < names.Length; column++)
        {
            (names[column], types[column]) = (reader.GetName(column), reader.GetDataTypeName(column));
        }

        if (endsAnother)
        {
            _replies.EndResult(0);
        }

        _replies.BeginResult(new ColumnSet(names, types));
        Schema = (reader as IDbColumnSchemaGenerator)?.GetColumnSchema();
    }

    private void CopyRows(DbDataReader reader, Action stop)
    {
        for (; reader.Read(); _rows++)
        {
            if (_isWanted && !(_isWanted = TryWriteRow(reader) && _replies.EndRow()))
            {
                stop();
            }
        }
    }

    private bool TryWriteRow(DbDataReader reader)
    {
        var (start, column) = (_replies.Cells.Length, 0);
        try
        {
            for (; column < _replies.Columns.Count; column++)
            {
                WriteCell(reader.GetValue(column));
            }

            return true;
        }
        catch (Exception exception) when (exception is not (DbException or IOException or OutOfMemoryException))
        {
            _replies.Cells.Truncate(start);
            _fault = $"The provider cannot read a value of the column '{_replies.Columns.Names[column]}'. Cast it to text in the SQL. {exception.Message}";
            return false;
        }
    }

    private void WriteCell(object value)
    {
        var start = _replies.Cells.Length;
        try
        {
            ValueWriter.Write(_replies.Cells, driver.ChopBlanks && value is string text ? text.TrimEnd(' ') : value);
        }
        catch (RequestException) when (value is not string && Convert.ToString(value, CultureInfo.InvariantCulture) is { } text && text != value.GetType().ToString())
        {
            // A type of the provider's own, which has a text of its own.
            _replies.Cells.Truncate(start);
            ValueWriter.Write(_replies.Cells, text);
        }
    }
}
