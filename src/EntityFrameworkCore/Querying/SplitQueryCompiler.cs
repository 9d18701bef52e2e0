using System.Linq.Expressions;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Query;
using Microsoft.EntityFrameworkCore.Storage;

namespace AsyncDb.EntityFrameworkCore.Querying;

/// <summary>Tells the first command of a split query about the others, which EF Core would make only as it comes to their rows.</summary>
internal sealed class SplitQueryCompiler(
    ShapedQueryCompilingExpressionVisitorDependencies dependencies,
    RelationalShapedQueryCompilingExpressionVisitorDependencies relational,
    QueryCompilationContext context) : RelationalShapedQueryCompilingExpressionVisitor(dependencies, relational, context)
{
    protected override Expression VisitShapedQuery(ShapedQueryExpression shapedQueryExpression)
    {
        var compiled = base.VisitShapedQuery(shapedQueryExpression);

        // EF Core closes each reader of a buffered query before it opens the next, so those share no snapshot on the driver.
        if (QueryCompilationContext is not RelationalQueryCompilationContext { QuerySplittingBehavior: QuerySplittingBehavior.SplitQuery, IsBuffering: false, IsPrecompiling: false }
            || compiled is not MethodCallExpression call || ResolverOf(call) is not { } resolver)
        {
            return compiled;
        }

        var rewritten = PartSearch.Rewrite(call, resolver.Parameters[0], out var parts);
        return parts.Expressions.Count == 0 ? call : WithResolver(rewritten, New<SplitTemplate>(resolver.Body, parts));
    }

    // Each call that runs a command is given a function from the query's parameters to its SQL.
    private static LambdaExpression? ResolverOf(MethodCallExpression call) =>
        call.Arguments.OfType<LambdaExpression>().FirstOrDefault(static lambda => lambda.ReturnType == typeof(IRelationalCommandTemplate));

    private static MethodCallExpression WithResolver(MethodCallExpression call, Expression body)
    {
        var resolver = ResolverOf(call)!;
        var replacement = Expression.Lambda(resolver.Type, body, resolver.Parameters);
        return call.Update(call.Object, call.Arguments.Select(argument => argument == resolver ? replacement : argument));
    }

    private static NewExpression New<T>(params Expression[] arguments) => Expression.New(typeof(T).GetConstructors()[0], arguments);

    public sealed class Factory(ShapedQueryCompilingExpressionVisitorDependencies dependencies, RelationalShapedQueryCompilingExpressionVisitorDependencies relational)
        : IShapedQueryCompilingExpressionVisitorFactory
    {
        public ShapedQueryCompilingExpressionVisitor Create(QueryCompilationContext queryCompilationContext) =>
            new SplitQueryCompiler(dependencies, relational, queryCompilationContext);
    }

    /// <summary>Lists the parts below a call, and has each of them look for its started reader before it makes its SQL.</summary>
    private sealed class PartSearch(ParameterExpression values) : ExpressionVisitor
    {
        private readonly List<Expression> _parts = [];

        public static MethodCallExpression Rewrite(MethodCallExpression call, ParameterExpression values, out NewArrayExpression parts)
        {
            var search = new PartSearch(values);
            var rewritten = call.Update(call.Object, search.Visit(call.Arguments));
            parts = Expression.NewArrayInit(typeof(QueryPart), search._parts);
            return rewritten;
        }

        protected override Expression VisitExtension(Expression node) => node;

        protected override Expression VisitMethodCall(MethodCallExpression node)
        {
            if (ResolverOf(node) is not { } resolver)
            {
                return base.VisitMethodCall(node);
            }

            var id = Expression.Constant(new object());
            var rewritten = Rewrite(node, values, out var parts);
            _parts.Add(New<QueryPart>(id, Expression.Lambda(Expression.Invoke(resolver, values)), parts));
            var started = Expression.Call(typeof(SplitReader), nameof(SplitReader.TakePart), null, resolver.Parameters[0], id);
            return WithResolver(rewritten, Expression.Coalesce(started, resolver.Body));
        }
    }
}
