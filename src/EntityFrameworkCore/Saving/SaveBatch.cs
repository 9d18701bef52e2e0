using AsyncDb.Ado;
using AsyncDb.Ado.Commands;
using AsyncDb.Ado.Sessions;
using AsyncDb.EntityFrameworkCore.Connections;
using AsyncDb.Names;
using AsyncDb.Sql;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.EntityFrameworkCore.Storage;
using Microsoft.EntityFrameworkCore.Update;

namespace AsyncDb.EntityFrameworkCore.Saving;

/// <summary>A save's commands as the steps of one batch, in their order, followed by the checks of <see cref="ReadBack"/>.</summary>
internal sealed class SaveBatch
{
    private readonly SessionRoute _route;
    private readonly OrderedDictionary<Slot, object> _generated = [];

    private SaveBatch(SessionRoute route) => _route = route;

    public StatementBatch Steps { get; } = new();

    public List<CommandPlan> Plans { get; } = [];

    /// <summary>Null if the commands have to go one by one.</summary>
    public static SaveBatch? Of(List<SaveCommand> commands, KeyFlow keys, IUpdateAdapter tracker, IRelationalConnection connection, SessionRoute route)
    {
        var batch = new SaveBatch(route);
        try
        {
            return commands.TrueForAll(command => batch.TryAdd(command, keys, connection)) && batch.TryAddChecks(new ReadBack(tracker, keys)) ? batch : null;
        }
        catch (Exception)
        {
            // A value converter's, for one. EF Core meets it again at that command, and reports it in its own way.
            return null;
        }
    }

    private bool TryAdd(SaveCommand command, KeyFlow keys, IRelationalConnection connection)
    {
        var plan = CommandPlan.For(command.Sql.RelationalCommand.CommandText, DriverKind.Sqlite);
        if (plan is not { Need: SessionNeed.Writes, Script.Statements: [{ Kind: StatementKind.Write }] })
        {
            return false;
        }

        var values = new RelationalCommandParameterObject(connection, command.Sql.ParameterValues, readerColumns: null, context: null, logger: null);
        using var filled = (SqliteWorkerCommand)command.Sql.RelationalCommand.CreateDbCommand(values, Guid.Empty, DbCommandMethod.ExecuteReader);
        var parameters = filled.Bound().Parameters;
        foreach (var column in command.LateColumns)
        {
            if (!ReadBack.IsPlainInteger(column.Property!) || !_generated.TryGetValue(keys.SourceOf(column)!.Value, out var cell))
            {
                return false;
            }

            parameters[$"@{column.ParameterName}"].Value = cell;
        }

        var step = Add(plan, parameters.Items);
        step.ExpectedRows = command.GivesRow ? 1 : null;
        foreach (var (index, column) in command.Columns.Where(column => column.IsRead).Index())
        {
            // The value of a column that several properties share has to suit them all, which is certain only for an owner's key.
            if (column.Column!.PropertyMappings.Count > 1 && !column.IsKey && column.Column.PropertyMappings.Any(other => other.Property != column.Property))
            {
                return false;
            }

            _generated.Add(new Slot(column.Entry!, column.Property!), step.Cell(index));
        }

        return true;
    }

    private bool TryAddChecks(ReadBack readBack)
    {
        object before = 1L;
        foreach (var ((_, property), cell) in _generated)
        {
            if (readBack.CheckFor(property, cell) is not var (sql, floor, most))
            {
                return false;
            }

            List<AsyncDbParameter> parameters =
                [new("before", before), new("value", cell), new("nullable", property.IsNullable), new("floor", floor), new("most", most)];
            before = Add(CommandPlan.For(sql, DriverKind.Sqlite), parameters).Cell(0);
        }

        if (_generated.Count > 0)
        {
            Add(CommandPlan.For(ReadBack.End, DriverKind.Sqlite), [new("before", before)]);
        }

        return true;
    }

    private BatchStep Add(CommandPlan plan, List<AsyncDbParameter> parameters)
    {
        Plans.Add(plan);
        return Steps.Add(plan.Sql, CommandRunner.Bind(_route, plan, parameters));
    }
}
